"""The search among many rows, which interpolates, against the textbook formula and the plain search."""

import numpy as np
import pandas as pd
import pytest

from frame_collinear._passes import finished
from frame_collinear._regression import by_row, error_curve, search, tiny_leverage
from tests.data import split
from tests.oracles import close
from tests.regression.test_lambda import plain_curve


def spread(decades, target, rows=12_000, columns=8):
    random = np.random.default_rng(3)
    turn = np.linalg.qr(random.normal(size=(columns, columns)))[0]
    x = random.normal(size=(rows, columns)) * np.logspace(0, -decades, columns) @ turn
    signal, noise = x @ random.normal(size=columns), random.normal(size=rows)
    targets = {
        "usual": signal + noise,
        "nearly exact": signal + 1e-4 * noise,
        "noise": noise,
        "heteroskedastic": signal + noise * x[:, 0] ** 3,
    }
    return pd.DataFrame(x).add_prefix("x").assign(y=targets[target])


@pytest.mark.parametrize("target", ["usual", "nearly exact", "noise", "heteroskedastic"])
@pytest.mark.parametrize("decades", [1, 5])
def test_one_pass_finds_the_curve_and_its_minimum(monkeypatch, decades, target):
    frame, passes, errors = spread(decades, target), [], by_row.ByRow.errors
    x, y = split(frame)
    monkeypatch.setattr(by_row.ByRow, "errors", lambda self, lams: passes.append(lams) or errors(self, lams))
    table, lam = frame.collin.loocv("y"), frame.collin.ridge("y")["lam"].iloc[0]
    if target != "heteroskedastic":  # where GCV may be no guide
        assert len(passes) == 2
        assert len(passes[0]) < 70
    close(table["mse"], plain_curve(x, y, table.index, x.std(axis=0)), 1e-10)
    monkeypatch.setattr(error_curve, "MANY_ROWS", np.inf)
    plain = frame.collin.loocv("y")
    close(table[["mse", "mse_se"]], plain[["mse", "mse_se"]], 1e-9)
    close(plain_curve(x, y, [lam], x.std(axis=0)), plain["mse"].min(), 1e-10)


@pytest.mark.parametrize("outlier", [False, True])
def test_compare_tunes_its_folds_from_moments_only_where_leverages_are_tiny(monkeypatch, outlier):
    frame, tuned, tune = spread(3, "usual", 200_000, 4), [], tiny_leverage.Moments.best_lambda
    frame["y"] += 2 * np.sign(frame["x0"]) * np.random.default_rng(0).normal(size=len(frame)).clip(0)
    frame.loc[7, "x1"] += outlier
    w = np.linspace(0.5, 1.5, len(frame))
    monkeypatch.setattr(tiny_leverage.Moments, "best_lambda", lambda *given: tuned.append(1) or tune(*given))
    quick = frame.collin.compare("y", weights=w)
    assert len(tuned) == (0 if outlier else 20)
    if not outlier:
        monkeypatch.setattr(tiny_leverage, "LEAST_ROWS", np.inf)
        close(quick["mse_nested"], frame.collin.compare("y", weights=w)["mse_nested"], 1e-9)


def test_a_curve_that_is_missing_inside_a_dip_keeps_its_scanned_minimum():
    lams = np.array([0, 1, 2, 4, np.inf])
    steps = search.refine(lambda some: finished(some * np.nan), lams, np.array([5.0, 4, 3, 4, 5]))
    with pytest.raises(StopIteration) as stop:
        next(steps)
    assert stop.value.value == search.Minimum(2, 3)
