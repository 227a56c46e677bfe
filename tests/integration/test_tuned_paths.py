"""Shortcuts that only large frames take, against the plain formulas."""

import numpy as np
import pytest

from frame_collinear import CollinError, CollinWarning
from frame_collinear._blocks import strips
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close, near

LAMS = np.logspace(-3, 8, 40)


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
    table = each(frame).loocv("y", LAMS, weights=w if weighted else None)
    close(table[["mse", "mse_se"]].T, plain_errors(frame.dropna(), LAMS, np.delete(w, 5)), 1e-11)


@pytest.mark.filterwarnings("ignore:The best of these")
@pytest.mark.parametrize(("noise", "tolerance"), [(1.0, 1e-13), (1e-4, 1e-10)])
def test_lambdas_far_below_the_spectrum(each, noise, tolerance):
    frame, lams = correlated(21_000, 3), np.append(0, np.logspace(-8, 3, 80))
    frame["y"] = frame["x0"] - frame["x1"] + noise * np.random.default_rng(1).standard_t(3, len(frame))
    table = each(frame).loocv("y", lams)
    close(table[["mse", "mse_se"]].T, plain_errors(frame, lams), tolerance)


@pytest.mark.filterwarnings("ignore:The best of these")
@pytest.mark.parametrize("outlier", [3e3, 1e5])
def test_a_row_of_high_leverage_is_not_smoothed_over(each, outlier):
    frame, lams = correlated(21_000, 3), np.logspace(-6, 2, 30)
    frame.loc[77, "x1"] = outlier
    frame["y"] = np.random.default_rng(1).normal(size=len(frame))
    table = each(frame).loocv("y", lams)
    close(table[["mse", "mse_se"]].T, plain_errors(frame, lams), 1e-8)


@pytest.mark.filterwarnings("ignore:The best of these")
def test_a_level_with_one_row_among_many(each):
    frame, lams = correlated(21_000, 3), np.append(0, np.logspace(-1, 2, 30))
    frame["alone"] = (frame.index == 9_000) * 1.0
    with pytest.warns(CollinWarning, match="Leverage is 1 in row 9000"):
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
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        table = each(frame).ridge("y", 2.0, by="key", scale=None, weights="w")
    for key, part in frame.dropna().groupby("key"):
        x, y = split(part.drop(columns=["key", "w"]))
        close(table.loc[key, "coef"], oracles.ridge(x, y, 2.0, part["w"].to_numpy()))


def test_small_groups_keep_large_integers_and_refuse_bad_values(each):
    frame = correlated(60, 2).assign(count=np.arange(60) ** 2 % 17, key=np.arange(60) % 3)
    shifted = frame.assign(count=frame["count"] + 2**54)
    close(each(shifted).vif(by="key")["vif"], each(frame).vif(by="key")["vif"], 1e-12)
    with pytest.raises(CollinError, match="infinity in 'x1'"):
        each(frame.assign(x1=frame["x1"].where(frame.index != 7, np.inf))).vif(by="key")
    with pytest.raises(CollinError, match="'w' are negative in 1 row"):
        each(frame.assign(w=np.where(frame.index == 7, -1.0, 1.0))).vif(by="key", weights="w")


@pytest.mark.parametrize("columns", [3, 18, 19, 130])
def test_gram_passes_of_every_width(each, columns):
    frame = correlated(21_001, columns)
    x, y = split(frame)
    close(each(frame).vif(y="y")["vif"], np.diag(np.linalg.inv(np.corrcoef(x.T))), 1e-10)
    near(each(frame).ridge("y", 50)["coef"], oracles.ridge(x, y, 50, divisors=x.std(axis=0)), 1e-10)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.filterwarnings("ignore:There are more terms")
def test_many_more_columns_than_rows(each, intercept):
    frame, w = correlated(12, 150), np.arange(12.0)
    x, y = split(frame[1:])
    options = {"w": w[1:], "intercept": intercept, "divisors": oracles.scales(x, w[1:], intercept)}
    calls, given = each(frame), {"weights": w, "intercept": intercept}
    near(calls.ridge("y", 0, **given)["coef"], oracles.ridge(x, y, 0, **options)[not intercept :])
    near(calls.residuals("y", 9, **given)["loo_resid"][1:], oracles.held_out(x, y, 9, **options))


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
    close(each(frame).loocv(lams=lam, scale=None)["mse"], refits, atol=1e-20)
