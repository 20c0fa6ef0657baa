"""Draw the figures of the papers' pages by running each page's own example.

    python docs/paper_figures.py [PAGE...]

An example saves its figure in the current folder, so it is run in docs/pictures.
"""

import argparse
import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = ("wavelet-trend", "core-temperature", "heat-alerts", "beats")


def run_example(page: str) -> None:
    """Run the page's first Python block, and check that it saved the picture named for the page."""
    path = DOCS / "researcher" / f"{page}.md"
    examples = re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.M | re.S)
    picture = DOCS / "pictures" / f"{page}.png"
    picture.unlink(missing_ok=True)
    with contextlib.chdir(picture.parent):
        exec(compile(examples[0], path, "exec"), {})
    if not picture.exists():
        raise SystemExit(f"The example of {path} did not save {picture.name}.")
    print(picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"of {', '.join(PAGES)}")
    pages = parser.parse_args().pages or PAGES
    for unknown in set(pages) - set(PAGES):
        parser.error(f"no paper's page is called {unknown}")
    for page in pages:
        run_example(page)


if __name__ == "__main__":
    main()
