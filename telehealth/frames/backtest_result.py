"""This module holds what the back-tests on DataFrames return."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from forecasting.evaluation.findings import Table
from forecasting.evaluation.report import Part, html_report
from patients.formats.spreadsheet import write_csv

_INTRODUCTION = "Each forecast saw only what had been measured by its time."
_FIGURE = re.compile(r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?%?|–")


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """A BacktestResult holds a back-test's forecasts and its report, which a notebook shows."""

    title: str
    predictions: pd.DataFrame
    """Every forecast, in the columns of `telehealth backtest --predictions`."""
    parts: Sequence[Part]
    """The tables and captioned figures, in the order of the report."""
    conclusion: str = ""

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables by title. A percentage is a share, and `attrs["note"]` explains."""
        tables = [part for part in self.parts if isinstance(part, Table)]
        titles = _distinct(each.title for each in tables)
        return dict(zip(titles, map(_frame, tables), strict=True))

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The report's Matplotlib figures by title, which is the first sentence of the caption."""
        captioned = [part for part in self.parts if not isinstance(part, Table)]
        titles = _distinct(caption.split(". ")[0].rstrip(".") for caption, _ in captioned)
        return dict(zip(titles, (figure for _, figure in captioned), strict=True))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `index.html` and `predictions.csv` as the command does. Return the page's path."""
        page = Path(folder, "index.html")
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(self._page(), encoding="utf-8")
        cells = self.predictions.astype(object).where(self.predictions.notna(), None)
        for name in self.predictions.select_dtypes("datetime"):
            cells[name] = self.predictions[name].dt.date
        with page.with_name("predictions.csv").open("w", encoding="utf-8", newline="") as file:
            write_csv(file, list(cells), cells.itertuples(index=False))
        return page

    def __repr__(self) -> str:
        lines = [f"{self.title}: {len(self.predictions):,} predictions", self.conclusion]
        lines += [f"  table: {title}" for title in self.tables]
        lines += [f"  figure: {title}" for title in self.figures]
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        # In a frame of its own, the report's styles do not spread to the notebook.
        look = "width: 100%; height: 45rem; border: 0; background: white"
        title, page = escape(self.title), escape(self._page())
        return f'<div><iframe title="{title}" style="{look}" srcdoc="{page}"></iframe></div>'

    def _page(self) -> str:
        return html_report(self.title, _INTRODUCTION, self.parts, self.conclusion)


def _distinct(titles: Iterable[str]) -> list[str]:
    """Number the titles that recur, so that none is lost as a key."""
    seen: dict[str, int] = {}
    distinct = []
    for title in titles:
        seen[title] = seen.get(title, 0) + 1
        distinct.append(title if seen[title] == 1 else f"{title} ({seen[title]})")
    return distinct


def _frame(table: Table) -> pd.DataFrame:
    """Return a table as a frame, in which a column that holds only figures holds numbers."""
    rows = [list(row) for row in table.rows]
    frame = pd.DataFrame(rows, columns=_distinct(table.header), dtype="str")
    for name, cells in frame.items():
        if all(_FIGURE.fullmatch(cell) for cell in cells):
            numbers = pd.to_numeric(cells.str.replace("[,%]", "", regex=True), errors="coerce")
            is_percentage = cells.str.endswith("%").any()
            frame[name] = numbers / 100 if is_percentage else numbers
    frame.attrs["note"] = table.note
    return frame
