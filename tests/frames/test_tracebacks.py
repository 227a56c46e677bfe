"""A mistake in a call shows the user's line and our message. A fault of ours keeps its traceback."""

import sys
import traceback
from pathlib import Path

import polars as pl
import pytest

import frame_collinear
from frame_collinear import CollinError, CollinWarning, collin
from frame_collinear._errors import import_extra
from frame_collinear._frames.base import Frame
from tests.data import correlated

pytestmark = pytest.mark.skipif(sys.flags.dev_mode, reason="development mode keeps every frame")

PACKAGE = str(Path(frame_collinear.__file__).parent)
FRAME = correlated()
MISTAKES = {
    "a name": lambda: FRAME.collin.ols("absent"),
    "a keyword": lambda: FRAME.collin.ols("y", absent=1),
    "a missing argument": lambda: FRAME.collin.ols(),
    "a formula": lambda: FRAME.collin.ols("y ~ x0 +* ("),
    "a model": lambda: FRAME.collin.model("absent").vif(),
    "an expression": lambda: pl.from_pandas(FRAME).collin.ols(pl.col("absent") * 2),
    "a plot": lambda: FRAME.collin.plot.vif(y="absent"),
    "a prediction": lambda: FRAME.collin.fit("y").predict(FRAME[["x0"]]),
    "a report's table": lambda: FRAME.collin.report().to_gt("absent"),
    "no table": lambda: collin([1, 2]).vif(),
    "a warning that is an error": lambda: FRAME.assign(a=None).collin.vif(),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_shows_none_of_our_frames(name):
    with pytest.raises((CollinError, TypeError, CollinWarning)) as caught:
        MISTAKES[name]()
    shown = "".join(traceback.format_exception(caught.value))
    assert "in <lambda>" in shown
    assert f'File "{PACKAGE}' not in shown


def test_a_fault_of_ours_keeps_its_frames(monkeypatch):
    monkeypatch.setattr(Frame, "readers", None)
    with pytest.raises(TypeError) as caught:
        FRAME.collin.vif()
    assert PACKAGE in traceback.extract_tb(caught.tb)[-1].filename


def test_the_users_own_exception_keeps_its_traceback():
    try:
        raise KeyError("theirs")
    except KeyError as theirs:
        with pytest.raises(CollinError):
            FRAME.collin.ols("absent")
        assert theirs.__traceback__ is not None  # noqa: PT017


@pytest.mark.parametrize(
    ("module", "extra", "package"),
    [
        ("formulaic.parser", "formula", "formulaic"),
        ("cudf", "cuda12", "cudf-cu12"),
        ("sklearn", "sklearn", "scikit-learn"),
    ],
)
def test_a_missing_extra_gives_the_command(module, extra, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"Run `pip install {package}`"):
        import_extra(module, extra)
