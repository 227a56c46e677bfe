"""Shares of R² equal Shapley's sum over real refits, and sampled ones know their error."""

from itertools import combinations, permutations
from math import comb

import numpy as np
import pandas as pd
import polars as pl
import pytest

from frame_collinear import CollinError, CollinWarning
from frame_collinear._inference import importance, shapley
from frame_collinear._progress import Progress
from tests.data import correlated, independent
from tests.oracles import close

COLUMNS = ["r2", "r2_alone", "r2_last"]


def brute_force(blocks, y, weights=None, base=None):
    """The share, the first gain and the last gain of each block of columns, from a refit of every subset."""
    count, root = len(blocks), np.sqrt(np.ones(len(y)) if weights is None else np.asarray(weights))
    base = np.ones(len(y)) if base is None else base
    rss = {}
    for size in range(count + 1):
        for subset in combinations(range(count), size):
            x = np.column_stack([base, *(blocks[i] for i in subset)]).astype(float) * root[:, None]
            residuals = y * root - x @ np.linalg.lstsq(x, y * root, rcond=1e-11)[0]
            rss[frozenset(subset)] = residuals @ residuals
    result = np.zeros((count, 3))
    for subset, value in rss.items():
        for i in set(range(count)) - subset:
            gain, size = (value - rss[subset | {i}]) / rss[frozenset()], len(subset)
            result[i] += gain * np.array([1 / count / comb(count - 1, size), size == 0, size == count - 1])
    return result


def mixed(rows=90):
    i = np.arange(rows)
    frame = correlated(rows, 4).assign(
        g=pd.Categorical(np.array(list("uvwx"))[i % 4]), w=1.0 + i % 3, f=i % 7
    )
    return frame.assign(y=frame["y"] + i % 4)


def test_shares_equal_the_sum_over_all_subsets(lib):
    frame = mixed()
    table = lib(frame).importance("y ~ x0 * x1 + g", weights="w")
    blocks = {
        "x0": frame["x0"],
        "x1": frame["x1"],
        "g": pd.get_dummies(frame["g"]),
        "x0:x1": frame["x0"] * frame["x1"],
    }
    close(table[COLUMNS], brute_force([blocks[name] for name in table.index], frame["y"], frame["w"]))
    assert (table["r2_se"] == 0).all()


def test_sets_within_effects_and_by_group(lib):
    frame = mixed(140).assign(half=np.arange(140) // 70)
    table = lib(frame).model("y ~ x0 + x1 + x2 + x3 | f", by="half").importance(sets={"pair": ["x3", "x1"]})
    for half, part in frame.groupby("half"):
        assert list(table.loc[half].index) == ["pair", "x0", "x2"]
        blocks = [part[["x1", "x3"]], part["x0"], part["x2"]]
        close(table.loc[half][COLUMNS], brute_force(blocks, part["y"], base=pd.get_dummies(part["f"])))


def test_a_set_may_be_a_selector():
    frame = correlated()
    table = pl.from_pandas(frame).collin.importance("y", {"early": pl.selectors.matches("x[01]")})
    close(table["r2"], frame.collin.importance("y", {"early": ["x0", "x1"]})["r2"])


@pytest.mark.parametrize("numpy_rotation", [0.0, 1.0], ids=["givens", "lapack"])
def test_both_rotations_and_halved_stacks_agree_under_exact_dependence(monkeypatch, numpy_rotation):
    for name, value in {"NUMPY_ROTATION": numpy_rotation, "NUMPY_CELL": 0.0, "STACK_CELLS": 200}.items():
        monkeypatch.setattr(shapley, name, value)
    frame = (
        mixed().eval("total = x0 + x1 \n copy = -3 * x0").assign(one=1.0, u=lambda d: 1.0 * (d["g"] == "u"))
    )
    names = ["x0", "x1", "total", "copy", "one", "u", "g"]
    table = frame.collin.importance("y", columns=names)
    expected = brute_force([*(frame[name] for name in names[:-1]), pd.get_dummies(frame["g"])], frame["y"])
    close(table.loc[names, COLUMNS], expected, 1e-9, 1e-12)


def test_nearly_equal_columns_keep_their_digits():
    frame = independent(80, "aec").eval("b = a + 1e-8 * e \n y = a + e + c").drop(columns="e")
    frame["y"] += np.sin(np.arange(80))
    close(
        frame.collin.importance("y")[COLUMNS], brute_force([frame[name] for name in "acb"], frame["y"]), 1e-5
    )


def test_twenty_uncorrelated_terms_get_their_own_r2():
    x = np.linalg.qr(np.column_stack([np.ones(40), independent(40, range(21))]))[0][:, 1:]
    slopes = np.arange(1.0, 22)
    table = pd.DataFrame(x[:, :20]).assign(y=x @ slopes).collin.importance("y")
    close(table["r2"], slopes[:20] ** 2 / (slopes @ slopes))
    assert (table["r2_se"] == 0).all()


@pytest.mark.parametrize("widths", [[1, 4, 2, 1], [2, 3, 3, 3]])
def test_the_estimates_of_all_orders_average_to_the_exact_shares(widths):
    frame, widths = correlated(40, sum(widths)), np.array(widths)
    values = (frame - frame.mean()).to_numpy()
    values = values / np.linalg.norm(values, axis=0)
    players, total = np.split(np.arange(widths.sum()), np.cumsum(widths)[:-1]), np.zeros(4)
    for order in map(list, permutations(range(4))):
        columns = np.concatenate([*(players[i] for i in order), [-1]])
        total[order] += shapley._mean_gains(np.linalg.qr(values[:, columns], mode="r"), widths[order])
    close(total / 24, brute_force([values[:, own] for own in players], values[:, -1])[:, 0])


def test_sampled_errors_cover_the_exact_shares(monkeypatch):
    frame = (
        mixed(200).join(correlated(200, 5, seed=1).drop(columns="y").add_prefix("z")).drop(columns=["w", "f"])
    )
    model = frame.eval("y = y + zx0 - zx1 \n total = x0 + zx2").collin.model("y")
    exact = model.importance()["r2"]
    for name, value in {"MOST_EXACT": 0, "LARGEST_SE": 0.004, "LEAST_ORDERS": 40}.items():
        monkeypatch.setattr(importance, name, value)
    tables = [model.importance(seed=seed) for seed in range(30)]
    ratios = np.array([(table["r2"] - exact) / table["r2_se"] for table in tables])
    assert 0.91 < (np.abs(ratios) < 1.96).mean() < 0.99
    assert 0.85 < ratios.std() < 1.15
    close([table["r2"].sum() for table in tables], np.full(30, exact.sum()))
    assert tables[3].equals(model.importance(seed=3))


def test_many_terms_are_sampled_with_progress_and_copies_share_equally(monkeypatch):
    counted = []
    monkeypatch.setattr(Progress, "advance", lambda self, amount=1: counted.append(amount))
    frame = correlated(300, 30).eval("copy = 2 * x5")
    table = frame.collin.importance("y")
    assert 0 < table["r2_se"].max() < 0.001
    close(table["r2"]["copy"], table["r2"]["x5"])
    close(table["r2"].sum(), brute_force([frame.drop(columns="y")], frame["y"])[0, 0])
    assert counted.count(1) >= importance.LEAST_ORDERS


def test_shares_that_would_take_too_long_are_sampled_with_a_warning(monkeypatch):
    monkeypatch.setattr(importance, "MOST_EXACT_SECONDS", 0.0)
    with pytest.warns(CollinWarning, match="were sampled"):
        assert correlated().collin.importance("y")["r2_se"].max() > 0


def test_more_terms_than_rows_warn():
    frame = correlated(5, 7)
    with pytest.warns(CollinWarning, match="R² is 1 whatever"):
        table = frame.collin.importance("y")
    close(table[COLUMNS], brute_force([frame[name] for name in table.index], frame["y"]), 1e-7, 1e-10)


def test_refusals():
    frame = correlated()
    for call, message in [
        (lambda: frame.assign(y=frame["y"] > 3).collin.model("y", family="binomial").importance(), "family="),
        (lambda: frame.collin.importance("y", {"p": ["x0", "x1"], "q": ["x1"]}), "'x1' in more than one"),
        (lambda: frame.collin.importance("y", {"x0": ["x1"]}), "Rename the set"),
        (lambda: frame.assign(y=1.0).collin.importance("y"), "constant"),
    ]:
        with pytest.raises(CollinError, match=message):
            call()
