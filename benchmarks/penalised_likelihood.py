"""Logistic ridge, with its search for lambda."""

from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss

from .measure import Results, frames, generate, peak_megabytes, race, ratios

ROWS, COLUMNS = 200_000, 50


def _yes_or_no(rows: int) -> tuple[np.ndarray, np.ndarray]:
    x, signal = generate(rows, COLUMNS)
    chance = expit(2 * (signal - signal.mean()) / signal.std())
    return x, (np.random.default_rng(1).random(rows) < chance).astype(float)


def _ridge(frame):
    return frame.collin.model("y", family="binomial").ridge()


def logistic_ridge(results: Results):
    """Its time beside scikit-learn's search, its deviance on new rows, and its memory at twice the rows."""
    x, y = _yes_or_no(2 * ROWS)
    data, new = frames(x[:ROWS], y[:ROWS]), frames(x[ROWS:])["pandas"]
    peer = LogisticRegressionCV(solver="newton-cholesky", scoring="neg_log_loss")
    ours = {("ridge", library): partial(_ridge, frame) for library, frame in data.items()}
    times = race({**ours, "peer": partial(peer.fit, np.ascontiguousarray(x[:ROWS]), y[:ROWS])}, 2)
    case = "200,000 x 50, logistic ridge"
    results.add(f"{case}: over `LogisticRegressionCV`", *ratios(times, "ridge", "peer"), most=0.25)

    fit = data["pandas"].collin.model("y", family="binomial").fit(lam="loocv")
    losses = log_loss(y[ROWS:], fit.predict(new)), log_loss(y[ROWS:], peer.predict_proba(x[ROWS:]))
    results.add(f"{case}: its deviance on new rows over that peer's", losses[0] / losses[1], most=1.0001)

    peaks = [peak_megabytes(partial(_ridge, frame)) for frame in (data["pandas"], frames(x, y)["pandas"])]
    results.add(f"{case}: memory at twice the rows", peaks[1] / peaks[0], most=1.2)
