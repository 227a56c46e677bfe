"""What center, scale, poly and standardize do to groups, and to the rounding of their columns."""

import numpy as np
import pytest

from frame_collinear import CollinWarning
from tests.data import independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near


def temperatures(rows=200, dtype="float32", zero=273.15):
    frame = independent(rows, "cxy").astype({"c": dtype})
    return frame.assign(k=frame["c"] + np.dtype(dtype).type(zero))


@pytest.mark.parametrize("term", ["center({})", "scale({})", "poly({}, 2)", "I({} - 273)", "x:center({})"])
@pytest.mark.parametrize(("dtype", "zero"), [("float32", 273.15), ("float64", 1e6 + 0.1)])
def test_centring_does_not_hide_an_exact_dependency(each, term, dtype, zero):
    frame, first = temperatures(dtype=dtype, zero=zero), term.format("c")
    with pytest.warns(CollinWarning, match="exactly dependent"):
        found = each(frame).ols(f"y ~ {first} + {term.format('k')}")["coef"]
    near(found.dropna(), frame.collin.ols(f"y ~ {first}")["coef"])


def test_centring_long_integers_does_not_hide_an_exact_dependency(each):
    start = 1_700_000_000 * 10**9 + np.random.default_rng(0).integers(0, 10**10, 100)  # epoch nanoseconds
    frame = independent(100, "y").assign(start=start, end=start + 1001)
    with pytest.warns(CollinWarning, match="exactly dependent"):
        found = each(frame).ols("y ~ center(start) + center(end)")["coef"]
    close(found.iloc[1], np.polyfit(start - start[0], frame["y"], 1)[0], 1e-5)


def test_a_difference_that_is_rarely_more_than_rounding_is_kept():
    frame = temperatures(5000).assign(near_k=lambda f: np.nextafter(f["k"], np.float32(300)))
    frame.loc[1, "near_k"] += 50  # a row that the sample, of every fourth row, misses
    difference = frame["near_k"].astype(float) - frame["k"]
    close(frame.collin.ols("y ~ I(near_k - k)")["coef"], np.polyfit(difference, frame["y"], 1)[::-1])


@pytest.mark.parametrize("options", [{}, {"center": False}, {"scale": "minmax"}])
def test_standardizing_does_not_hide_an_exact_dependency(each, options):
    frame = temperatures().assign(w=1.0)
    frame.loc[0, ["k", "w"]], frame.loc[1, "c"] = (np.float32(280), 0.0), np.nan
    with warnings_of() as texts:
        result = to_pandas(each(frame).standardize(y="y", weights="w", **options))
        found = result.collin.ols("y", weights="w")["coef"]
    assert "exactly dependent" in texts[-1]
    assert found.isna().tolist() == [False, False, False, True]
    near(np.polyval(np.polyfit(frame["k"].astype(float), result["k"], 1), frame["k"]), result["k"], 1e-4)


def groups():
    frame = independent(240, "aby").assign(g=np.tile(["u", "v", "w"], 80), h=np.arange(240) // 120)
    return frame.assign(a=frame["a"] * (1 + frame["h"]) + 20 * (frame["g"] == "v"))


@pytest.mark.parametrize("right", ["center(a) * center(b)", "poly(a, 3) + scale(center(a) * b)"])
@pytest.mark.parametrize("by", ["g", ["g", "h"]])
def test_each_group_has_its_own_constants(lib, right, by):
    frame, formula = groups(), f"scale(y) ~ {right}"
    found = lib(frame).ols(formula, by=by)
    for key, part in frame.groupby(by):
        alone = part.collin.ols(formula)
        near(found.loc[key, "coef"], alone["coef"])
        close(found.loc[key, "vif"], alone["vif"])


def test_a_group_that_cannot_be_scaled_fails_alone(each):
    frame = groups()
    frame.loc[frame["g"] == "v", "a"], frame.loc[0, "g"] = 3.0, None
    with warnings_of() as texts:
        found = each(frame).ols("y ~ scale(a)", by="g")
    assert "In 'v': scale() needs values that vary" in texts[-1]
    assert found.loc["v", "coef"].isna().all()
    close(found.loc["u"], frame[frame["g"] == "u"].collin.ols("y ~ scale(a)"))
