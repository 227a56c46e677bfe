"""Choosing lambda, and judging the choice."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from frame_collinear import CollinError, CollinWarning
from tests import oracles
from tests.data import correlated, independent, split
from tests.oracles import close

GRID = np.concatenate([[0], np.logspace(-12, 12, 2000), [np.inf]])


def plain_curve(x, y, lams, divisors=1.0):
    """Leave-one-out errors from the textbook shortcut, on a tall design of full rank."""
    u, d, _ = np.linalg.svd((x - x.mean(axis=0)) / divisors, full_matrices=False)
    kept, centred = d**2 / (d**2 + np.asarray(lams)[:, None]), y - y.mean()
    residuals = centred - (kept * (u.T @ centred)) @ u.T
    return np.mean((residuals / (1 - 1 / len(x) - kept @ (u * u).T)) ** 2, axis=1)


def two_minima():
    frame = independent(40, ["big", *"abcdefgh", "tiny", "y"], seed=3)
    frame["y"] += 2 * frame["big"] + 0.8 * frame["tiny"]
    return frame.assign(
        big=frame["big"] * 300, tiny=frame["tiny"] * 3, **{name: frame[name] * 9 for name in "abcdefgh"}
    )


def assert_true_minimum(calls, frame):
    x, y = split(frame)
    lam = calls.ridge("y", scale=None)["lam"].iloc[0]
    assert plain_curve(x, y, [lam])[0] <= plain_curve(x, y, GRID).min() * (1 + 1e-8)
    return lam


def test_the_minimiser_of_a_curve_with_two_minima(lib):
    frame = two_minima()
    curve = plain_curve(*split(frame), GRID[500:1700])
    assert ((curve[1:-1] < curve[:-2]) & (curve[1:-1] < curve[2:])).sum() == 2
    assert_true_minimum(lib(frame), frame)


@pytest.mark.parametrize("seed", range(25))
def test_the_minimiser_on_random_designs(each, seed):
    random = np.random.default_rng(seed)
    frame = correlated(
        int(random.integers(12, 60)), int(random.integers(1, 8)), seed, noise=10 ** random.uniform(-2, 0)
    )
    frame.iloc[:, :-1] *= 10 ** random.uniform(-1.5, 1.5, frame.shape[1] - 1)
    frame["y"] = frame.iloc[:, 0] * random.choice([0, 1]) + 10 ** random.uniform(-5, 1) * random.normal(
        size=len(frame)
    )
    assert_true_minimum(each(frame), frame)


def test_the_minimiser_at_either_end(lib):
    frame = independent(30, "aby", seed=2)
    assert assert_true_minimum(lib(frame), frame) == np.inf
    assert lib(frame.assign(y=frame["a"] - frame["b"])).ridge("y")["lam"].iloc[0] == 0


def test_the_default_grid(lib):
    frame = correlated()
    table, rules = lib(frame).loocv("y"), lib(frame).select_lambda("y")
    lams = table.index.to_numpy()
    assert (lams[0], lams[-1]) == (0, np.inf)
    assert (np.diff(lams) > 0).all()
    best = table[table["best"]]
    assert best["mse"].item() == table["mse"].min()
    within = lams[table["mse"] <= (best["mse"] + best["mse_se"]).item()]
    assert lams[table["best_1se"]].item() == within.max() >= best.index.item()
    close(rules.loc[["loocv", "1se"], "lam"], [best.index.item(), within.max()])


def test_each_rule_solves_its_equation(lib):
    frame = correlated(noise=0.2)
    x, y = split(frame)
    u, d, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    a, squares, centred = u.T @ y / d, d**2, y - y.mean()
    s2 = np.sum((centred - u @ (u.T @ y)) ** 2) / 35
    table = lib(frame).select_lambda("y")
    lam = table["lam"]

    def least(curve):
        return minimize_scalar(curve, bounds=(1e-4, 20), options={"xatol": 1e-10}).x

    def gcv(k):
        kept = squares / (squares + k)
        return np.mean((centred - u @ (kept * (u.T @ y))) ** 2) / (1 - (1 + kept.sum()) / 40) ** 2

    close(lam[["hkb", "lw"]], [4 * s2 / (a @ a), 4 * s2 * squares.mean() / (squares @ a**2)])
    close(np.sum(a**2 / (s2 * (1 / lam["ridgm"] + 1 / squares))), 4)
    close(lam["sridg"], least(lambda k: np.sum((s2 * squares + k**2 * a**2) / (squares + k) ** 2)), 1e-5)
    close(lam["gcv"], least(gcv), 1e-5)
    close(table["mse"], plain_curve(x, y, lam, x.std(axis=0)))
    close([lib(frame).ridge("y", rule)["lam"].iloc[0] for rule in table.index], lam)


def test_a_rule_without_an_answer(lib):
    frame = lib(correlated(10, 20))
    table = frame.select_lambda("y")
    assert table.index[table["lam"].isna()].tolist() == ["hkb", "lw", "ridgm", "sridg"]
    with pytest.raises(CollinError, match=r"'hkb' has no answer.*unique OLS"):
        frame.ridge("y", "hkb")


def test_a_grid_that_stops_short(lib):
    frame = lib(correlated())
    best = frame.ridge("y")["lam"].iloc[0]
    with pytest.warns(CollinWarning, match=r"is the smallest.*still falls"):
        frame.loocv("y", [best * 100, best * 10])
    with pytest.warns(CollinWarning, match=r"is the largest.*still falls"):
        frame.loocv("y", [0, best / 10])
    assert frame.loocv("y", [best, best * 10])["best"].tolist() == [True, False]


@cache
def double_loop():
    """A frame, and the nested errors of the five models from real refits."""
    random = np.random.default_rng(4)
    truth = random.normal(size=16)
    x = truth[:, None] + random.normal(size=(16, 1)) * 0.4 + random.normal(size=(16, 3)) * [0.1, 0.4, 0.9]

    def tuned(x, y, **options):
        def error(t):
            return oracles.held_out_mse(x, y, np.exp(t), **options)

        start = min(np.arange(-9.0, 12), key=error)
        found = np.exp(minimize_scalar(error, bounds=(start - 1, start + 1), options={"xatol": 1e-7}).x)
        lam = min([0, np.inf, found], key=lambda lam: oracles.held_out_mse(x, y, lam, **options))
        return oracles.ridge(x, y, lam, **options)

    equal, squares = (np.eye(3) - 1 / 3) / np.sqrt(3), []
    for i in range(16):
        rest, y = np.delete(x, i, 0), np.delete(truth, i)
        fits = [
            oracles.ridge(rest, y, np.inf),
            oracles.ridge(rest, y, 0),
            oracles.ridge(rest, y, np.inf, root=equal),
        ]
        fits += [tuned(rest, y, divisors=rest.std(axis=0)), tuned(rest, y, root=equal)]
        squares.append([(truth[i] - fit[0] - x[i] @ fit[1:]) ** 2 for fit in fits])
    return pd.DataFrame(x, columns=list("abc")).assign(y=truth), np.mean(squares, axis=0)


def test_nested_errors_match_a_double_loop(each):
    frame, expected = double_loop()
    table = each(frame).compare("y")
    assert table.index.tolist() == ["mean", "ols", "equal_weights", "ridge", "ridge_equal"]
    close(table["mse_nested"], expected, 1e-6)
    close(table["mse"].iloc[:3], table["mse_nested"].iloc[:3])
    assert (table["mse_nested"].iloc[3:] > table["mse"].iloc[3:]).all()
    assert table["best"].idxmax() == table["mse_nested"].idxmin()


def test_ten_folds_above_200_rows(lib):
    from frame_collinear._kernels.fingerprint import scramble
    from frame_collinear._regression.folds import SEED

    frame, rows = correlated(230), np.arange(230)
    folds = (rows + scramble(rows // 10 + SEED) % 10) % 10
    assert np.bincount(folds).tolist() == [23] * 10
    w = np.random.default_rng(0).uniform(1, 2, 230)
    table = lib(frame).compare("y", weights=w)
    close(
        table["mse_nested"].iloc[:2],
        [oracles.held_out_mse(*split(frame), lam, w, folds) for lam in (np.inf, 0)],
    )


@pytest.mark.filterwarnings("ignore:.*missing")
def test_folds_count_only_the_used_rows_of_their_own_group(lib, monkeypatch):
    monkeypatch.setattr("frame_collinear._regression.folds.STRETCH", 97)
    frame = correlated(700).assign(key=np.random.default_rng(0).integers(0, 2, 700))
    frame.loc[::17, "x1"] = np.nan
    alone = [part.dropna().drop(columns="key").collin.compare("y") for _, part in frame.groupby("key")]
    close(lib(frame).compare("y", by="key")["mse_nested"], pd.concat(alone)["mse_nested"])


def test_compare_on_wide_data_leaves_ols_out(each):
    with pytest.warns(CollinWarning, match="missing for 'ols'"):
        table = each(correlated(9, 12)).compare("y")
    assert table["mse_nested"].isna().tolist() == [False, True, False, False, False]
    assert table["best"].sum() == 1


def test_a_curve_that_is_flat_by_construction_gives_infinity(each):
    """Two rows determine the intercept and the common slope, so no lambda changes a prediction."""
    frames = [correlated(3, 4, seed, noise=0.02) for seed in range(30)]
    stacked = pd.concat([frame.assign(seed=seed) for seed, frame in enumerate(frames)], ignore_index=True)
    assert (each(stacked).ridge("y", penalty="equal", by="seed")["lam"] == np.inf).all()


def test_compare_marks_no_model_when_none_has_an_error():
    """Row 8 is the only link between two blocks of the effects, so they give it leverage 1."""
    frame = correlated(17, 1).assign(
        i=[0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3],
        t=[0, 1, 0, 1, 0, 1, 0, 1, 2, 2, 3, 2, 3, 2, 3, 2, 3],
    )
    with pytest.warns(CollinWarning) as caught:
        table = frame.collin.compare("y ~ x0 | i + t")
    assert "Leverage is 1 in row 8. So no model has an error" in str(caught[-1].message)
    assert not table[["best", "best_1se"]].any(axis=None)
