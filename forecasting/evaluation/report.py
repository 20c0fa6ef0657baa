"""Write a back-test as one HTML page that needs no other file."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from forecasting.charts.style import render
from forecasting.evaluation.findings import Table

Part = Table | tuple[str, Figure]
"""A part of a report is a table, or a caption with its figure."""

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; }
h2 { font-size: 1.1rem; margin: 2.2rem 0 .4rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; }
th { border-bottom: 2px solid #555; vertical-align: bottom; }
th:first-child, td:first-child { text-align: left; }
figure { margin: 2rem 0; }
img { max-width: 100%; }
.conclusion { font-size: 1.15rem; }
.wide { overflow-x: auto; }
.note, figcaption { color: #555; font-size: .9rem; }
"""


def html_report(title: str, introduction: str, parts: Iterable[Part], conclusion: str = "") -> str:
    """Return the page, with its figures embedded as SVG."""
    opening = f'<p class="conclusion">{escape(conclusion)}</p>\n' if conclusion else ""
    body = "\n".join(_table(part) if isinstance(part, Table) else _figure(*part) for part in parts)
    return (
        f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n"
        f"<h1>{escape(title)}</h1>\n{opening}<p>{escape(introduction)}</p>\n{body}\n</html>\n"
    )


def _table(table: Table) -> str:
    rows = "".join(_row("td", cells) for cells in table.rows)
    grid = (
        f'<div class="wide"><table>{_row("th", table.header)}{rows}</table></div>' if rows else ""
    )
    return f'<h2>{escape(table.title)}</h2>{grid}<p class="note">{escape(table.note)}</p>'


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _figure(caption: str, figure: Figure) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(render(figure, 'svg')).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
