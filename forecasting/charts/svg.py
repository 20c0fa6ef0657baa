"""Write a sheet as SVG. Its text stays text, which a screen reader can read."""

from html import escape

from forecasting.charts.layout import WIDTH, Path, Sheet, Text
from forecasting.charts.picture import INK


def to_svg(sheet: Sheet) -> bytes:
    """Return a complete SVG document."""
    return "\n".join(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}pt" height="{sheet.height}pt" '
            f'viewBox="0 0 {WIDTH} {sheet.height}" font-family="DejaVu Sans, Arial, sans-serif" '
            f'fill="{INK}" stroke-linejoin="round">',
            f"<title>{_escaped(sheet.title)}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            *map(_path, sheet.paths),
            *(_text(each) for each in sheet.texts if each.text),
            "</svg>",
        ]
    ).encode()


def _path(path: Path) -> str:
    # Positions are in tenths of a point, since integers are written much faster than floats.
    pieces = ((10 * piece).round().astype(int).ravel().tolist() for piece in path.pieces)
    steps = "".join(f"M{' '.join(map(str, piece))}" for piece in pieces)
    paint = f'fill="{path.colour}" opacity="{path.opacity}"'
    if path.width:
        dashes = " ".join(f"{10 * each:g}" for each in path.dashes) or "none"
        paint = f'fill="none" stroke="{path.colour}" stroke-width="{10 * path.width:g}" '
        paint += f'stroke-dasharray="{dashes}"'
    return f'<path transform="scale(0.1)" d="{steps}" {paint}/>'


def _text(text: Text) -> str:
    place = f"translate({text.x:.1f} {text.y:.1f}){' rotate(-90)' * text.is_upright}"
    font = f'font-size="{text.size}" font-weight="{"bold" if text.is_bold else "normal"}"'
    return (
        f'<text transform="{place}" text-anchor="{text.anchor}" {font}>{_escaped(text.text)}</text>'
    )


def _escaped(text: str) -> str:
    """Escape text for XML. Control characters become spaces, since XML cannot hold most."""
    return escape("".join(each if each.isprintable() else " " for each in text), quote=False)
