"""Every example in the docstrings, the README and the manual runs, and the manual agrees with the code."""

import doctest
import inspect
import re
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import frame_collinear
import frame_collinear.sklearn
from frame_collinear._core import refusals
from tests.api.test_public import COLUMNS, public_members

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
}


@pytest.fixture(autouse=True)
def _like_a_terminal(tmp_path, monkeypatch):
    """Tables print at full width, and files are written to an empty folder."""
    monkeypatch.chdir(tmp_path)
    with pd.option_context("display.width", 200, "display.max_columns", 20, "display.max_colwidth", 90):
        yield
    plt.close("all")


def example_frame():
    """The `df` of the docstrings, as docs/reference.md shows it."""
    return pd.DataFrame(
        {
            "a": [1, 2, 3, 4, 5, 6, 7, 8],
            "b": [4, 1, 6, 2, 8, 3, 7, 5],
            "total": [5.1, 2.9, 9.0, 6.1, 12.9, 9.1, 13.9, 13.0],
            "y": [5.6, 2.4, 9.3, 5.5, 13.6, 8.8, 13.5, 13.4],
        }
    )


def run(text, name, names):
    """Run the examples in a text, and count them. A CollinWarning is part of an example's output."""
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    runner, failures = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS), []
    with warnings.catch_warnings(action="always", category=frame_collinear.CollinWarning):
        warnings.showwarning = print_warning
        result = runner.run(test, out=failures.append)
    assert not result.failed, "".join(failures)
    return result.attempted


def print_warning(message, category, *_):
    if category is frame_collinear.CollinWarning:
        print(f"CollinWarning: {message}")


@pytest.mark.parametrize("name", public_members())
def test_docstring_examples(name, tmp_path):
    names = {"df": example_frame(), "frame_collinear": frame_collinear, "folder": tmp_path}
    assert run(inspect.getdoc(public_members()[name]), name, names) > 0


@pytest.mark.parametrize("name", frame_collinear.sklearn.__all__)
def test_the_examples_of_the_estimators(name):
    assert run(inspect.getdoc(getattr(frame_collinear.sklearn, name)), name, {"df": example_frame()}) > 0


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if ">>> " in text])
def test_pages(page):
    blocks = re.findall(r"```pycon\n(.*?)```", PAGES[page], re.DOTALL)
    examples = re.sub(
        r"\n+", "\n", "".join(blocks)
    )  # doctest would take a blank line for the end of an output
    assert run(examples, page, {}) == PAGES[page].count("\n>>> ")


def test_the_limits_list_the_refused_pairs():
    assert f"\n\n{refusals.markdown_table()}\n\n" in PAGES["limits.md"]


def test_the_reference_names_every_method_argument_and_column():
    expected = {column for columns in COLUMNS.values() for column in columns.split()} - {
        "x0",
        "x1",
        "(intercept)",
    }
    for name, member in public_members().items():
        expected.add(name.rpartition(".")[2])
        if not isinstance(member, property):
            expected.update(inspect.signature(member).parameters)
    in_code = re.findall(
        r"`([^`]+)`", re.sub(r"```.*?```|``.*?``", "", PAGES["reference.md"], flags=re.DOTALL)
    )
    assert expected - set(re.findall(r"\w+", " ".join(in_code))) == {"self"}


def test_the_pages_show_exactly_the_stored_pictures():
    shown = set(re.findall(r"images/([\w-]+\.png)", "".join(PAGES.values())))
    assert shown == {path.name for path in (DOCS / "images").iterdir()}


def test_the_files_that_the_pages_name_exist():
    """A path is given from the top of the repository, or from that of the package."""
    paths = re.findall(
        r"`((?:_[a-z]+|tests|examples|benchmarks|docs|\.ci)/[\w/.]*)`", "".join(PAGES.values())
    )
    assert paths
    assert [
        path for path in paths if not ((ROOT / path).exists() or (ROOT / "frame_collinear" / path).exists())
    ] == []


@pytest.mark.parametrize(
    ("script", "shown"),
    [
        ("quickstart.py", ["Recipe", "r2_lost", "condition_index", "best_1se", "coef_scaled"]),
        ("ensemble.py", ["model_f", "ridge_equal"]),
        ("cudf_pipeline.py", ["net_load", "predicted_reach", "loo_resid"]),
    ],
)
def test_scripts(script, shown, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    output = capsys.readouterr().out
    assert [word for word in shown if word not in output] == []


def test_the_picture_script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["pictures.py", str(DOCS / "contrasts.md"), "--folder", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "pictures.py"))
    drawn, stored = (plt.imread(folder / "importance.png") for folder in (tmp_path, DOCS / "images"))
    assert drawn.shape == pytest.approx(stored.shape, rel=0.05)  # the margins follow the fonts
