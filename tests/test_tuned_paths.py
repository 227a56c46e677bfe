"""Shortcuts that only large frames take, against the plain formulas."""

import numpy as np
import pytest

from frame_collinear._regression import spectrum

from . import oracles
from .data import correlated, split
from .oracles import close, near

LAMS = np.logspace(-3, 8, 40)


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("weighted", [False, True])
def test_thin_filter_matrices(each, weighted, monkeypatch):
    frame, used, real = correlated(21_000, 40), [], spectrum.Spectrum.thin_scores
    monkeypatch.setattr(spectrum.Spectrum, "thin_scores", lambda *args: used.append(real(*args)) or used[-1])
    w = np.random.default_rng(0).uniform(0.5, 2, len(frame)) if weighted else np.ones(len(frame))
    frame.loc[5, "x3"] = np.nan
    table = each(frame).loocv("y", LAMS, weights=w if weighted else None)
    assert used[0] is not None
    (x, y), w = split(frame.dropna()), np.delete(w, 5)
    root = np.sqrt(w)
    z = root[:, None] * (x - np.average(x, axis=0, weights=w)) / oracles.scales(x, w)
    u, d, _ = np.linalg.svd(z, full_matrices=False)
    kept, centred = d**2 / (d**2 + LAMS[:, None]), root * (y - np.average(y, weights=w))
    squares = ((centred - (kept * (u.T @ centred)) @ u.T) / (1 - w / w.sum() - kept @ (u * u).T) / root) ** 2
    mse = np.average(squares, axis=1, weights=w)
    se = np.linalg.norm(w * (squares - mse[:, None]), axis=1) / w.sum() * np.sqrt(len(w) / (len(w) - 1))
    close(table[["mse", "mse_se"]].T, [mse, se], 1e-11)


@pytest.mark.parametrize("columns", [3, 26, 27, 130])
def test_gram_passes_of_every_width(each, columns):
    frame = correlated(21_001, columns)
    x, y = split(frame)
    close(each(frame).vif(y="y")["vif"], np.diag(np.linalg.inv(np.corrcoef(x.T))), 1e-10)
    near(each(frame).ridge("y", 50)["coef"], oracles.ridge(x, y, 50, divisors=x.std(axis=0)), 1e-10)


@pytest.mark.parametrize("intercept", [True, False])
def test_many_more_columns_than_rows(each, intercept):
    frame, w = correlated(12, 150), np.arange(12.0)
    x, y = split(frame[1:])
    options = {"w": w[1:], "intercept": intercept, "divisors": oracles.scales(x, w[1:], intercept)}
    calls, given = each(frame), {"weights": w, "intercept": intercept}
    near(calls.ridge("y", 0, **given)["coef"], oracles.ridge(x, y, 0, **options)[not intercept :])
    near(calls.residuals("y", 9, **given)["loo_resid"][1:], oracles.held_out(x, y, 9, **options))
