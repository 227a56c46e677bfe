"""Seeded properties of the shortcuts for many rows and for many groups: no digit may pay for them."""

import numpy as np
import pandas as pd
import pytest

from frame_collinear._core import linalg
from frame_collinear._kernels.forms import Forms
from tests import oracles
from tests.data import correlated, split
from tests.libraries import warnings_of
from tests.oracles import close, near

GRID = np.concatenate([[0], np.logspace(-3, 10, 400), [np.inf]])


def spread(random, rows, columns, decades):
    turn = np.linalg.qr(random.normal(size=(columns, columns)))[0]
    return random.normal(size=(rows, columns)) * np.logspace(0, -decades, columns), turn


def awkward(kind, seed, rows):
    random = np.random.default_rng(seed)
    scores, turn = spread(random, rows, 6, random.uniform(1, 4))
    signal = {"flat": np.zeros(6), "two minima": np.array([6.0, 0, 0, 0, 0, 3.0])}.get(
        kind, 4 * random.normal(size=6)
    )
    y = scores / scores.std(axis=0) @ signal / np.sqrt(rows) + random.normal(size=rows)
    if kind == "leverage":
        scores[:3] *= 10.0 ** random.uniform(1, 3.5, (3, 1))
    return pd.DataFrame(scores @ turn + 3).assign(y=y)


def dense_curve(frame, lams):
    """By the hat matrix, which `test_ridge` holds to real refits."""
    x, y = split(frame)
    u, d, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    kept, y = d**2 / (d**2 + np.asarray(lams)[:, None]), y - y.mean()
    return np.square((y - kept * (y @ u) @ u.T) / (1 - 1 / len(y) - kept @ np.square(u).T)).mean(axis=1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["plain", "flat", "two minima", "leverage"])
def test_the_one_pass_search_reaches_the_least_error(kind, seed):
    frame = awkward(kind, seed, 12_000)
    lam, table = frame.collin.ridge("y")["lam"].iloc[0], frame.collin.loocv("y")
    assert dense_curve(frame, [lam])[0] <= dense_curve(frame, GRID).min() * (1 + 1e-11)
    close(table["mse"], dense_curve(frame, table.index), 1e-9)
    close(table["mse"][table["best"]], dense_curve(frame, [lam]), 1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_in_a_stack_reaches_the_least_error_of_real_refits(seed):
    parts = {kind: awkward(kind, seed, 25) for kind in ("plain", "flat", "two minima", "leverage")}
    table = pd.concat(parts, names=["kind"]).collin.ridge("y", by="kind")
    for kind, part in parts.items():
        (x, y), lam = split(part), table.loc[kind, "lam"].iloc[0]
        errors = [
            oracles.held_out_mse(x, y, each, divisors=x.std(axis=0)) for each in (lam, *GRID[::8], np.inf)
        ]
        assert errors[0] <= min(errors) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "options"),
    [("vif", {}), ("ols", {}), ("ols", {"cov": "hc3"}), ("ridge", {"lam": 1.0}), ("ridge", {})],
)
def test_a_group_is_the_same_alone_as_among_bad_neighbours(each, method, options, seed):
    random = np.random.default_rng(seed)
    parts = [
        correlated(random.integers(8, 60), 3, seed=100 * seed + i, noise=10 ** random.uniform(-3, 0))
        for i in range(12)
    ]
    parts[1], parts[2] = parts[1].eval("x2 = x0 + x1"), parts[2].assign(x1=4.0)
    parts[3], parts[4], parts[5] = parts[3][:3], parts[4][:1], parts[5].assign(x0=np.nan)
    frame = pd.concat(dict(enumerate(parts)), names=["g"]).reset_index("g").sample(frac=1, random_state=seed)
    with warnings_of():
        table = getattr(each(frame.reset_index(drop=True)), method)(y="y", by="g", **options)
        for i in (0, 1, 2, *range(6, 12)):
            alone = getattr(parts[i].collin, method)(y="y", **options)
            close(table.loc[i], alone, 1e-5 if "lam" in alone and not options else 1e-7, 1e-12)


@pytest.mark.parametrize("decades", [2, 4, 7])
def test_a_wide_spectrum_from_the_cross_product_keeps_its_small_values(decades):
    random, d = np.random.default_rng(decades), np.logspace(0, -decades, 120)
    left, right = (np.linalg.qr(random.normal(size=(count, 120)))[0] for count in (120, 300))
    matrix = left * d @ right.T
    found = linalg.row_spectrum(linalg.Scaled(matrix, np.ones(300)))
    close(found.singular, d, 1e-10, 1e-15)
    near(found.right() @ found.right().T, np.eye(120), 1e-10)
    near(found.left * found.singular @ found.right(), matrix, 1e-13)


@pytest.mark.filterwarnings("ignore:Leverage is 1", "ignore:Dropped", "ignore:The best of these")
def test_leverages_as_quadratic_forms_equal_those_of_dummies(monkeypatch):
    random, used, real = np.random.default_rng(0), [], Forms.leverages
    monkeypatch.setattr(Forms, "leverages", lambda *arguments: used.append(1) or real(*arguments))
    frame = correlated(3000, 2).assign(g=random.integers(0, 90, 3000), h=random.integers(0, 30, 3000))
    frame.loc[5, "g"], frame.loc[9, "x0"], w = 99, np.nan, random.uniform(1, 3, 3000)
    dummies = pd.get_dummies(frame, columns=["g", "h"], drop_first=True, dtype=float)
    dummies = dummies.join(dummies.filter(like="h_").mul(frame["x0"], axis=0).add_prefix("x0:"))
    expected = dummies.collin.loocv("y", [0, 3, 500], weights=w)
    assert not used
    close(frame.collin.loocv("y ~ x0 + x1 + C(g) + C(h) + x0:C(h)", [0, 3, 500], weights=w), expected, 1e-10)
    assert used
