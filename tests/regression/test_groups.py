"""Leaving out groups of every size and leverage, against real refits."""

import numpy as np
import pytest

from frame_collinear._kernels import group_fits, group_scores
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close, near

pytestmark = pytest.mark.filterwarnings("ignore:The best of these", "ignore:Dropped")


def test_light_and_heavy_groups_of_unlike_sizes(lib, monkeypatch):
    monkeypatch.setattr(group_scores, "STACKED_CELLS", 100)  # so the largest groups are read by themselves
    monkeypatch.setattr(group_fits, "SERIES_CELLS", 40)
    made, split_by_leverage = [], group_fits.split_by_leverage
    monkeypatch.setattr(
        "frame_collinear._regression.by_group.split_by_leverage",
        lambda *given: made.append(split_by_leverage(*given)) or made[-1],
    )
    random = np.random.default_rng(0)
    sizes = [1, 1, 2, 2, 2, 3, 4, 5, 6, 7, 9, 9, 12, 14, 30, 200]
    groups = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    frame, w = correlated(len(groups), 2), random.uniform(0.5, 2, len(groups))
    frame.loc[np.argmax(groups == 2), "x0"] += 8
    frame.loc[np.argmax(groups == 10), "x1"], w[groups == 3] = np.nan, 0.0
    used = frame["x1"].notna().to_numpy() & (w > 0)
    x, y = split(frame[used])
    options = {"w": w[used], "groups": groups[used], "divisors": oracles.scales(x, w[used])}
    model = lib(frame.assign(g=groups, w=w)).model("y", groups="g", weights="w")
    table = model.loocv(lams=[0, 5, np.inf])
    close(table["mse"], [oracles.held_out_mse(x, y, lam, **options) for lam in table.index], 1e-11)
    near(model.residuals(lam=5)["loo_resid"][used], oracles.held_out(x, y, 5, **options), 1e-11)
    light, heavy = made[0]
    assert {each.reduced for each in light} == {True, False}
    assert len(heavy) >= 2


@pytest.mark.parametrize("size", [2, 20])
def test_the_best_lambda_among_many_groups_that_share_errors(size):
    random, groups = np.random.default_rng(1), np.arange(12_000) // size
    frame = correlated(len(groups), 3)
    frame += 2 * random.normal(size=(groups[-1] + 1, 4))[groups]
    x, y = split(frame)
    z = np.column_stack([np.ones(len(x)), x / x.std(axis=0)]).reshape(-1, size, 4)
    grams, products = z.transpose(0, 2, 1) @ z, z.transpose(0, 2, 1) @ y.reshape(-1, size, 1)

    def refitted(lam):
        system = grams.sum(axis=0) - grams + lam * np.diag([0, 1, 1, 1])
        return np.mean((y - (z @ np.linalg.solve(system, products.sum(axis=0) - products)).ravel()) ** 2)

    table = frame.collin.loocv("y", groups=groups)
    close(table["mse"].iloc[:-1:6], [refitted(lam) for lam in table.index[:-1:6]], 1e-11)
    lam = frame.collin.ridge("y", groups=groups)["lam"].iloc[0]
    close(lam, table.index[table["best"]], 1e-5)
    assert refitted(lam) < min(refitted(lam * 1.02), refitted(lam / 1.02))


@pytest.mark.parametrize("count", [5, 12])
def test_a_few_groups_of_many_terms_take_a_long_series(each, monkeypatch, count):
    frame, groups = correlated(480, 60), np.arange(480) % count
    monkeypatch.setattr(group_fits, "HeavyGroups", None)
    x, y = split(frame)
    table = each(frame).loocv("y", [0, 5], groups, scale=None)
    close(table["mse"], [oracles.held_out_mse(x, y, lam, None, groups) for lam in (0, 5)], 1e-11)
