"""Draw the daily back-test's figures: correlations, ranks and calibration."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forecasting.charts.picture import BLUE, GREY, INK, ORANGE
from forecasting.charts.style import new_figure
from forecasting.evaluation.daily.accuracy import comparable, inside, mean_of_known
from forecasting.evaluation.daily.comparison import Comparison
from forecasting.evaluation.ranks import Ranking

ALPHA = 0.05


def figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that the comparison has data for, with its caption."""
    if any(len(each.correlations) for each in comparison.accuracies.values()):
        yield (
            "Correlation with what followed. Each forecast is compared with the next 8 raw days, "
            "as in the box plot of Rocha et al. A median near 0 means that a method does not "
            "foresee the shape.",
            _box_plot(comparison),
        )
    if comparison.ranking:
        yield (
            "Mean rank by day MAE. Methods joined by a bar do not differ at the 5% level.",
            _critical_differences(comparison.ranking),
        )
    if comparison.correlation_ranking:
        yield (
            "Mean rank by Pearson's correlation. This is how Rocha et al. rank their methods.",
            _critical_differences(comparison.correlation_ranking),
        )
    if "blend" in comparison.accuracies:
        yield (
            "Calibration of blend. The points should lie on the dotted lines.",
            _calibration(comparison),
        )


def _box_plot(comparison: Comparison) -> Figure:
    shown = {
        n: each.correlations for n, each in comparison.accuracies.items() if len(each.correlations)
    }
    figure = new_figure(8, 3.2)
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    axes.boxplot(
        list(shown.values()), tick_labels=list(shown), medianprops={"color": BLUE, "lw": 2}
    )
    axes.set(ylim=(-1.05, 1.05), ylabel="Pearson correlation")
    return figure


def _critical_differences(ranking: Ranking) -> Figure:
    """Draw Demšar's diagram, in which a bar joins the methods that do not differ."""
    ranked = sorted(ranking.mean_ranks.items(), key=lambda each: each[1])
    ranks, difference = [rank for _, rank in ranked], ranking.critical_difference(ALPHA)
    count = len(ranked)
    # From each method, the furthest that is no different; a bar inside another is left out.
    ends = [max(j for j in range(count) if ranks[j] - rank < difference) for rank in ranks]
    bars = [(i, end) for i, end in enumerate(ends) if end > i and (i == 0 or end > ends[i - 1])]
    top_label = 0.6 + 0.35 * len(bars)
    depth = top_label + 0.6 * ((count + 1) // 2)

    figure = new_figure(8, 0.9 + 0.38 * (depth + 1))
    axes = figure.subplots()
    margin = 0.25 * count
    axes.set(xlim=(1 - margin, count + margin), ylim=(depth, -1.9), xticks=range(1, count + 1))
    axes.set_yticks([])
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set(visible=True, position=("data", 0), bounds=(1, count))
    axes.xaxis.tick_top()
    axes.plot([1, 1 + difference], [-1.3, -1.3], color=INK, marker="|")
    axes.text(1, -1.55, f"critical difference {difference:.2f}")
    for place, (name, rank) in enumerate(ranked):
        on_left = place < count / 2
        y, x = top_label + 0.6 * min(place, count - 1 - place), 0.9 if on_left else count + 0.1
        axes.plot([rank, rank, x], [0, y, y], color=GREY, linewidth=1)
        axes.text(x, y, f" {name} {rank:.2f} ", ha="right" if on_left else "left", va="center")
    for level, (first, last) in enumerate(bars, start=1):
        axes.plot([ranks[first], ranks[last]], [0.35 * level] * 2, color=BLUE, linewidth=4)
    return figure


def _calibration(comparison: Comparison) -> Figure:
    """Draw how often the intervals held, and how often a high mean came at each chance given."""
    replay, origins = comparison.replay, comparable(comparison.replay)
    high = comparison.flags.get("high")
    figure = new_figure(8 if high else 4.5, 3.4)
    intervals, *others = figure.subplots(1, 2 if high else 1, squeeze=False)[0]
    for percent, colour, marker in ((95, BLUE, "o"), (80, ORANGE, "s")):
        covered = 100 * mean_of_known(inside(replay, replay.answers["blend"], percent)[origins].T)
        days = np.arange(1, len(covered) + 1)
        intervals.plot(days, covered, color=colour, marker=marker, label=f"{percent}% interval")
        intervals.axhline(percent, color=colour, linestyle=":")
    intervals.set(xlabel="Days ahead", ylabel="Days inside the interval (%)")
    intervals.set_ylim(min(60, intervals.get_ylim()[0]), 101)
    intervals.legend(loc="lower left", frameon=False)

    if high:
        nights = pd.DataFrame({"said": high.chances, "seen": high.happened})
        # Group the nights by the chance given, in ten bins, and label each point with its count.
        tenths = (100 * nights).groupby(np.minimum(high.chances * 10 // 1, 9))
        others[0].plot([0, 100], [0, 100], color=GREY, linestyle=":")
        others[0].plot("said", "seen", data=tenths.mean(), color=BLUE, marker="o")
        for point, count in zip(tenths.mean().to_numpy(), tenths.size(), strict=True):
            others[0].annotate(str(count), point, (4, -11), textcoords="offset points", size=8)
        others[0].set(
            xlabel="Chance given of a high 8-day mean (%)", ylabel="How often it was (%, nights)"
        )
    return figure
