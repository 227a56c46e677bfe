"""Write the HTML report of the diabetes data and, given a Chromium, take the README's picture of it.

python examples/report_picture.py report.html
python examples/report_picture.py report.html --chromium chromium --picture docs/images/report.png
"""

import argparse
import os
import subprocess
from pathlib import Path

from sklearn.datasets import load_diabetes

import frame_collinear  # noqa: F401  (registers .collin)

WIDTH, HEIGHT = 1040, 1100  # pixels of the page, from the verdict to the script
SHARPNESS = 1.5  # pixels of the picture for each of the page


def take_picture(chromium: str, page: Path, picture: Path) -> None:
    """Photograph the top of a page."""
    from PIL import Image  # it comes with matplotlib

    picture.parent.mkdir(parents=True, exist_ok=True)
    options = [
        "--headless",
        "--hide-scrollbars",
        f"--window-size={WIDTH},{HEIGHT + 200}",  # some versions take room for a toolbar off the height
        f"--force-device-scale-factor={SHARPNESS}",
        f"--screenshot={picture.resolve()}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container; Chromium has no sandbox for root
        options.append("--no-sandbox")
    subprocess.run([chromium, *options, page.resolve().as_uri()], check=True, timeout=120)
    with Image.open(picture) as whole:
        top = whole.convert("RGB").crop((0, 0, round(WIDTH * SHARPNESS), round(HEIGHT * SHARPNESS)))
    top.quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)  # a palette halves the file


parser = argparse.ArgumentParser(description="Write the report of the diabetes data, and take its picture.")
parser.add_argument("page", nargs="?", type=Path, default=Path("report.html"), help="the HTML file to write")
parser.add_argument("--chromium", help="the path of Chromium or Chrome; without it no picture is taken")
parser.add_argument("--picture", type=Path, default=Path("report.png"), help="the PNG file to write")
arguments = parser.parse_args()

df = load_diabetes(as_frame=True, scaled=False).frame.rename(columns={"target": "progression"})
df.collin.report("progression").to_html(arguments.page)
if arguments.chromium:
    take_picture(arguments.chromium, arguments.page, arguments.picture)
