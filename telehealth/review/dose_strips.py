"""This module draws what a patient took as strips under their chart, one for each drug.

The x axis is in days, as date ordinals. Each dose is a bar at y = 0, with a tick at its start.
"""

from collections.abc import Sequence

from forecasting.charts.description import DoseSpan, PatientChart
from patients.rules.wording import dated
from telehealth.review.plots import Plot

# So many characters of a label fit across a plot on a phone.
_CHARACTERS_ACROSS = 38


def draw_doses(chart: PatientChart) -> list[Plot]:
    """Plot each drug on the chart's time axis, with a bar for each of its doses."""
    across = (chart.period[0].toordinal(), chart.period[1].toordinal() + 1)
    plots = []
    for drug, spans in chart.doses.items():
        doses = ", ".join(f"{span.dose} from {dated(span.since)}" for span in spans)
        plot = Plot(f"{drug}: {doses}", across, (-1, 1))
        for span in spans:
            plot.line("dose", [(span.start, 0), (span.end, 0)])
            plot.line("dose-start", [(span.start, -1), (span.start, 1)])
        _label(plot, drug, spans)
        plots.append(plot)
    return plots


def _label(plot: Plot, drug: str, spans: Sequence[DoseSpan]) -> None:
    """Label the last dose with the drug's name, and each earlier dose for which there is room."""
    left, right = plot.across
    days_a_character = (right - left) / _CHARACTERS_ACROSS
    *earlier, last = spans
    label = f"{drug} {last.dose}"[:_CHARACTERS_ACROSS]
    # Labels are placed from right to left. `taken_from` is the x at which those placed begin.
    taken_from = right - len(label) * days_a_character
    if last.start <= taken_from:
        plot.text("dose-label", (last.start, 0), label)
        taken_from = last.start
    else:
        plot.text("dose-label last", (right, 0), label)
    for span in reversed(earlier):
        if span.start + len(span.dose) * days_a_character <= taken_from:
            plot.text("dose-label", (span.start, 0), span.dose)
            taken_from = span.start
