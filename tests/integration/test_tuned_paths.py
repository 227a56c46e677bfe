"""Shortcuts that only large frames take, against the plain formulas.

A shortcut falls back on a general route that gives the same numbers. So each test also names the functions
that must run, and those that must not.
"""

import ast
import sys
import threading
import warnings
from collections import Counter
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import frame_collinear
from frame_collinear import CollinError, CollinWarning
from frame_collinear._blocks import strips
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close, near

LAMS = np.logspace(-3, 8, 40)


@cache
def library_functions():
    """The name of each function of the library, and `Class.name` for each method."""
    names = set()
    for path in Path(frame_collinear.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                names.update(f"{node.name}.{each.name}" for each in node.body if hasattr(each, "name"))
            elif isinstance(node, ast.FunctionDef):
                names.add(node.name)
    return names


@contextmanager
def route(takes=(), avoids=()):
    """Fail unless the block runs all of some functions and none of others. Yields the count of each call."""
    assert {*takes, *avoids} <= library_functions(), "a function has been renamed"
    calls = Counter()

    def note(frame, event, _):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("frame_collinear."):
            calls[frame.f_code.co_qualname] += 1

    before = sys.getprofile(), threading.getprofile()
    sys.setprofile(note)
    threading.setprofile(note)
    try:
        yield calls
    finally:
        sys.setprofile(before[0])
        threading.setprofile(before[1])
    assert [name for name in takes if not calls[name]] == [], "the route was not taken"
    assert [name for name in avoids if calls[name]] == [], "another route was taken"


def plain_errors(frame, lams, w=None):
    """The leave-one-out error and its standard error, from one SVD of all rows."""
    (x, y), w = split(frame), np.ones(len(frame)) if w is None else w
    root = np.sqrt(w)
    z = root[:, None] * (x - np.average(x, axis=0, weights=w)) / oracles.scales(x, w)
    u, d, _ = np.linalg.svd(z, full_matrices=False)
    kept, centred = d**2 / (d**2 + lams[:, None]), root * (y - np.average(y, weights=w))
    squares = ((centred - (kept * (u.T @ centred)) @ u.T) / (1 - w / w.sum() - kept @ (u * u).T) / root) ** 2
    mse = np.average(squares, axis=1, weights=w)
    return mse, np.linalg.norm(w * (squares - mse[:, None]), axis=1) / w.sum() * np.sqrt(
        len(w) / (len(w) - 1)
    )


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("weighted", [False, True])
def test_a_curve_on_many_rows(each, weighted):
    frame = correlated(21_000, 40)
    w = np.random.default_rng(0).uniform(0.5, 2, len(frame)) if weighted else np.ones(len(frame))
    frame.loc[5, "x3"] = np.nan
    with route(takes=["Window.errors", "_by_gram"], avoids=["_careful"]):
        table = each(frame).loocv("y", LAMS, weights=w if weighted else None)
    close(table[["mse", "mse_se"]].T, plain_errors(frame.dropna(), LAMS, np.delete(w, 5)), 1e-11)


@pytest.mark.filterwarnings("ignore:The best of these")
@pytest.mark.parametrize(("noise", "tolerance"), [(1.0, 1e-13), (1e-4, 1e-10)])
def test_lambdas_far_below_the_spectrum(each, noise, tolerance):
    frame, lams = correlated(21_000, 3), np.append(0, np.logspace(-8, 3, 80))
    frame["y"] = frame["x0"] - frame["x1"] + noise * np.random.default_rng(1).standard_t(3, len(frame))
    with route(takes=["Window.errors"]):
        table = each(frame).loocv("y", lams)
    close(table[["mse", "mse_se"]].T, plain_errors(frame, lams), tolerance)


@pytest.mark.filterwarnings("ignore:The best of these")
@pytest.mark.parametrize("outlier", [3e3, 1e5])
def test_a_row_of_high_leverage_is_not_smoothed_over(each, outlier):
    frame, lams = correlated(21_000, 3), np.logspace(-6, 2, 30)
    frame.loc[77, "x1"] = outlier
    frame["y"] = np.random.default_rng(1).normal(size=len(frame))
    with route(takes=["Window.fit"], avoids=["Window.errors"]):  # the interpolation is tried, and rejected
        table = each(frame).loocv("y", lams)
    close(table[["mse", "mse_se"]].T, plain_errors(frame, lams), 1e-8)


@pytest.mark.filterwarnings("ignore:The best of these")
def test_a_level_with_one_row_among_many(each):
    frame, lams = correlated(21_000, 3), np.append(0, np.logspace(-1, 2, 30))
    frame["alone"] = (frame.index == 9_000) * 1.0
    with (
        pytest.warns(CollinWarning, match="Leverage is 1 in row 9000"),
        route(takes=["Window.fit", "ByRow._extreme_rows"], avoids=["Window.errors"]),
    ):
        table = each(frame).loocv("y", lams)
    close(table["mse"], [np.nan, *plain_errors(frame, lams[1:])[0]])


@pytest.mark.parametrize("weighted", [False, True])
def test_small_groups_of_unlike_size_are_factored_together(each, weighted):
    random = np.random.default_rng(2)
    sizes = random.integers(8, 40, 30)
    frame = correlated(sizes.sum(), 3).assign(key=random.permutation(np.repeat(np.arange(30), sizes)))
    frame["w"] = random.uniform(0.1, 9, len(frame)) if weighted else 1.0
    frame["x0"] += 1e3 * frame["key"]
    frame.loc[0, "x1"], frame.loc[1, "w"] = np.nan, 0.0
    apart = [] if each.is_dask else ["factorize"]  # a partition can hold too few of a group's rows to stack
    with (
        pytest.warns(CollinWarning, match="Dropped 1 row"),
        route(takes=["each_stack", "Stack.factor"], avoids=apart),
    ):
        table = each(frame).ridge("y", 2.0, by="key", scale=None, weights="w")
    for key, part in frame.dropna().groupby("key"):
        x, y = split(part.drop(columns=["key", "w"]))
        close(table.loc[key, "coef"], oracles.ridge(x, y, 2.0, part["w"].to_numpy()))


def test_small_groups_keep_large_integers_and_refuse_bad_values(each):
    frame = correlated(60, 2).assign(count=np.arange(60) ** 2 % 17, key=np.arange(60) % 3)
    shifted = frame.assign(count=frame["count"] + 2**54)
    with route(takes=["Stacked.many"], avoids=["factorize"]):
        stacked = each(frame).vif(by="key")
    with route(takes=["each_stack", "factorize"]):  # the stack would round them, so it hands them on
        close(each(shifted).vif(by="key")["vif"], stacked["vif"], 1e-12)
    with pytest.raises(CollinError, match="infinity in 'x1'"):
        each(frame.assign(x1=frame["x1"].where(frame.index != 7, np.inf))).vif(by="key")
    with pytest.raises(CollinError, match="'w' are negative in 1 row"):
        each(frame.assign(w=np.where(frame.index == 7, -1.0, 1.0))).vif(by="key", weights="w")


@pytest.mark.parametrize("columns", [3, 18, 19, 130])
def test_gram_passes_of_every_width(each, columns):
    frame = correlated(60_001 if columns == 3 else 21_001, columns)
    x, y = split(frame)
    with route(takes=["_by_gram"], avoids=["factorize_directly", "_careful"]):
        vifs, coef = each(frame).vif(y="y")["vif"], each(frame).ridge("y", 50)["coef"]
    close(vifs, np.diag(np.linalg.inv(np.corrcoef(x.T))), 1e-10)
    near(coef, oracles.ridge(x, y, 50, divisors=x.std(axis=0)), 1e-10)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.filterwarnings("ignore:There are more terms")
def test_many_more_columns_than_rows(each, intercept):
    frame, w = correlated(12, 150), np.arange(12.0)
    x, y = split(frame[1:])
    options = {"w": w[1:], "intercept": intercept, "divisors": oracles.scales(x, w[1:], intercept)}
    calls, given = each(frame), {"weights": w, "intercept": intercept}
    with route(takes=["row_spectrum", "_from_rank", "ByRow._all_rows"], avoids=["_diagonalise"]):
        coef, missed = calls.ridge("y", 0, **given)["coef"], calls.residuals("y", 9, **given)["loo_resid"]
    near(coef, oracles.ridge(x, y, 0, **options)[not intercept :])
    near(missed[1:], oracles.held_out(x, y, 9, **options))


@pytest.mark.parametrize("unit", [1.0, 1e-150, 1e150])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_wide_design_in_several_strips(each, monkeypatch, weighted, unit):
    monkeypatch.setattr(strips, "STRIP_CELLS", 0)
    frame = correlated(10, 130)
    w = np.arange(1.0, 11.0) if weighted else np.ones(10)
    x, y = split(frame)
    divisors = oracles.scales(x, w)
    frame = frame.assign(x77=frame["x77"] * unit, flat=0.1)
    units, buffer = np.where(np.arange(130) == 77, unit, 1.0), np.getbufsize()
    assert len(strips.strips(10, 131)) > 1
    with route(takes=["strips", "Scaled.row_gram", "_from_rank"], avoids=["_diagonalise"]):
        table = each(frame).ridge("y", 40, weights=w if weighted else None)
    assert np.getbufsize() == buffer
    near(table["coef"][:-1] * np.append(1.0, units), oracles.ridge(x, y, 40, w, divisors=divisors))
    z = np.sqrt(w)[:, None] * (x - np.average(x, axis=0, weights=w)) / divisors
    solved = np.linalg.solve(z.T @ z + 40 * np.eye(130), z.T)
    close(table["vif"][1:-1], np.square(solved).sum(axis=1) * w.sum())
    assert table.loc["flat", ["coef", "se"]].tolist() == [0, 0]


@pytest.mark.parametrize("lam", [0, 3])
def test_each_column_from_the_others_in_several_tiles(each, lam):
    frame = correlated(45, 20).drop(columns="y")
    frame = frame.assign(**{f"sum{j}": frame[f"x{j}"] + frame[f"x{j + 1}"] for j in range(6)})
    x = frame.to_numpy()
    refits = [oracles.held_out_mse(np.delete(x, j, 1), x[:, j], lam) for j in range(26)]
    with route(takes=["_all_at_once", "column_errors"], avoids=["_one"]) as calls:
        table = each(frame).loocv(lams=lam, scale=None)
    assert each.on_device or calls["column_errors"] > calls["sum_errors"]  # several tiles for each block
    close(table["mse"], refits, atol=1e-20)


def test_the_search_on_many_rows_takes_one_pass(each):
    frame = correlated(21_000, 5)
    with route(takes=["Window.errors", "ErrorCurve._holds_minimum"]) as calls:
        lam = each(frame).ridge("y")["lam"].iloc[0]
    assert calls["ByRow._summing_pass"] == 1
    chosen, *others = plain_errors(frame, np.array([lam, 0.9 * lam, 1.1 * lam, *LAMS]))[0]
    assert chosen <= min(others) * (1 + 1e-13)


@pytest.mark.parametrize("copies", [False, True])
def test_dependent_columns_on_many_rows(each, copies):
    """A sample shows a near dependency, so one pass is enough. An exact one needs the careful second pass."""
    frame = correlated(45_000, 4, noise=1e-5)
    x, _ = split(frame)
    if copies or each.on_device:
        expected = route(takes=["_careful"])
    else:
        expected = route(takes=["_preconditioned"], avoids=["_by_gram", "factorize_directly"])
    with expected:
        vifs = each(frame.assign(x4=frame["x3"]) if copies else frame).vif(y="y")["vif"]
    centred = x - x.mean(axis=0)
    inverse = np.linalg.inv(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
    close(vifs[:3], np.square(inverse).sum(axis=1)[:3], 1e-9)


@pytest.mark.filterwarnings("ignore:The best of these")
@pytest.mark.parametrize(
    ("size", "taken", "avoided"),
    [(3, "LightGroups.sums", "HeavyGroups.sums"), (200, "HeavyGroups.sums", "LightGroups.sums")],
)
def test_groups_are_left_out_together_without_refits(each, size, taken, avoided):
    frame, groups = correlated(600, 3), np.arange(600) // size
    x, y = split(frame)
    with route(takes=[taken], avoids=[avoided, "refit"]):
        table = each(frame.assign(fold=groups)).loocv("y", [5.0], "fold", scale=None)
    close(table["mse"], oracles.held_out_mse(x, y, 5.0, groups=groups), 1e-11)


def test_robust_errors_of_small_groups_stay_in_the_stack(each):
    frame = correlated(300, 3).assign(key=np.arange(300) % 10)
    with route(takes=["Stacked.summed"], avoids=["Problem.of"]):
        table = each(frame).ols("y", cov="hc0", by="key")
    for key, part in frame.groupby("key"):
        x, y = split(part.drop(columns="key"))
        design = np.column_stack([np.ones(len(x)), x])
        estimator = np.linalg.pinv(design)
        close(table.loc[key, "se"], np.linalg.norm(estimator * (y - design @ estimator @ y), axis=1))


def test_a_route_that_is_not_taken_fails_its_test():
    small = correlated(30, 3)
    with pytest.raises(AssertionError, match="not taken"), route(takes=["_by_gram"]):
        small.collin.vif()
    with pytest.raises(AssertionError, match="another route"), route(avoids=["factorize_directly"]):
        small.collin.vif()


@pytest.mark.parametrize(("noise", "exact"), [(0.0, 6), (1e-9, 0)])
def test_the_rank_of_many_terms_needs_no_svd(noise, exact):
    frame = correlated(400, 120).drop(columns="y")
    x, random = frame.to_numpy(), np.random.default_rng(0)
    frame = frame.assign(a=x[:, 3] + x[:, 90], b=x[:, 7] - x[:, 8]) + noise * random.normal(size=(400, 122))
    with (
        route(
            takes=["Rank._proves_rank"] if exact else [], avoids=["Rank.basis"] if exact else ["Rank._split"]
        ),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", CollinWarning)
        vifs = frame.collin.vif()["vif"]
    assert np.isinf(vifs).sum() == exact
