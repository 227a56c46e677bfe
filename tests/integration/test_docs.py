"""Every example in the docstrings, the README and the docs runs, and so does every script."""

import doctest
import inspect
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import frame_collinear
from frame_collinear.sklearn import RidgeLOO, VIFSelector
from tests.api.test_public import public_members

ROOT = Path(__file__).parents[2]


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
    test = doctest.DocTestParser().get_doctest(text.replace("```", "\n"), names, name, name, 0)
    output = []
    with pd.option_context("display.width", 200, "display.max_columns", 20, "display.max_colwidth", 90):
        result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(
            test, out=output.append
        )
    plt.close("all")
    assert not result.failed, "".join(output)
    return result.attempted


@pytest.mark.parametrize("name", public_members())
def test_docstring_examples(name, tmp_path):
    names = {"df": example_frame(), "frame_collinear": frame_collinear, "folder": tmp_path}
    assert run(inspect.getdoc(public_members()[name]), name, names) > 0


@pytest.mark.parametrize("estimator", [RidgeLOO, VIFSelector])
def test_the_examples_of_the_estimators(estimator):
    assert run(inspect.getdoc(estimator), estimator.__name__, {"df": example_frame()}) > 0


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/lambda.md", "docs/reference.md"])
def test_pages(page):
    assert run((ROOT / page).read_text(encoding="utf-8"), page, {}) > 0


@pytest.mark.parametrize(
    ("script", "shown"),
    [
        ("quickstart.py", ["Recommended", "condition_index", "best_1se", "coef_scaled"]),
        ("ensemble.py", ["model_f", "ridge_equal"]),
        ("cudf_pipeline.py", ["net_load", "loo_resid"]),
    ],
)
def test_scripts(script, shown, capsys):
    with pd.option_context("display.width", 200, "display.max_columns", 20, "display.max_colwidth", 90):
        runpy.run_path(str(ROOT / "examples" / script))
    output = capsys.readouterr().out
    assert all(word in output for word in shown)


def test_the_picture_script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["picture.py", str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "examples" / "picture.py"))
    plt.close("all")
    assert (
        plt.imread(tmp_path / "picture.png").shape[1] == plt.imread(ROOT / "docs" / "diabetes.png").shape[1]
    )
