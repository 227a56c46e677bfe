"""Draw the manual's plots again: `python examples/pictures.py`. It needs the test extra.

Each plot comes from the example that stands above it on its page, so that the two cannot drift apart. The
picture of the report is made by report_picture.py.
"""

import argparse
import contextlib
import doctest
import io
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image  # it comes with matplotlib

from frame_collinear import CollinWarning

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLE_OR_IMAGE = re.compile(
    r"```pycon\n(?P<example>.*?)```|!\[[^\]]*\]\(images/(?P<image>.*?)\)", re.DOTALL
)


def draw(page: str, folder: Path) -> None:
    """Run a page's examples, and save the open figure wherever the page shows an image."""
    names = {}
    for part in EXAMPLE_OR_IMAGE.finditer(page):
        for example in doctest.DocTestParser().get_examples(part["example"] or ""):
            exec(example.source, names)
        if part["image"] and plt.get_fignums():
            save(folder / part["image"])


def save(path: Path) -> None:
    plt.savefig(path, dpi=110, bbox_inches="tight")
    plt.close("all")
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(
            128, Image.Quantize.MAXCOVERAGE
        )  # a palette keeps the file small
    small.save(path, optimize=True)


parser = argparse.ArgumentParser(description="Draw the plots of the manual's pages.")
parser.add_argument("pages", nargs="*", type=Path, default=sorted(DOCS.glob("*.md")))
parser.add_argument("--folder", type=Path, default=DOCS / "images", help="where to write the PNG files")
arguments = parser.parse_args()

with (
    warnings.catch_warnings(action="ignore", category=CollinWarning),
    contextlib.redirect_stdout(io.StringIO()),
):
    for path in arguments.pages:
        text = path.read_text(encoding="utf-8")
        if ">>> ax = " in text:
            draw(text, arguments.folder)
