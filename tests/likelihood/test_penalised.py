"""Penalised logistic and Poisson fits, against scikit-learn and a dense Newton's method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance

from frame_collinear import CollinError, CollinWarning
from frame_collinear._likelihood import newton, observations
from tests.libraries import to_pandas
from tests.oracles import close

from .dense import FAMILIES, Dense, drawn, mean, terms


@pytest.fixture(params=["held", "read again"])
def route(request, monkeypatch):
    """A small table is held in memory. The other route is that of a large one."""
    if request.param == "read again":
        monkeypatch.setattr(observations, "HELD_CELLS", 0)


def test_the_table_of_ridge_on_every_library(lib, route):
    family = "binomial"
    frame = drawn(family)
    dense = Dense(family, terms(frame), frame["y"], frame["w"])
    table = lib(frame).model("y", weights="w", family=family).ridge(lam=3)
    close(table["coef"], dense.coefficients(3), 1e-8)
    close(table["coef_scaled"], dense.fit(3), 1e-8)
    information = dense.information(3)
    inverse = np.linalg.inv(information + 3 * dense.penalty)
    variances = np.diag(inverse @ information @ inverse)[1:]
    close(table["se"].iloc[1:], np.sqrt(variances) / dense.scales, 1e-7)
    centred = np.diag(information)[1:] - information[0, 1:] ** 2 / information[0, 0]
    close(table["vif"].iloc[1:], variances * centred, 1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_c_of_scikit_learn_is_one_over_lambda(family):
    frame = drawn(family).assign(y=lambda df: np.ceil(df["y"]))
    scaled, weights = Dense(family, terms(frame), frame["y"], frame["w"]).design[:, 1:], frame["w"]
    options = {"solver": "newton-cholesky", "tol": 1e-12}
    peers = {
        "binomial": LogisticRegression(C=1 / 5, **options),
        "poisson": PoissonRegressor(alpha=5 / weights.sum(), **options),
    }
    peer = peers[family].fit(scaled, frame["y"], weights)
    table = frame.collin.model("y", weights="w", family=family).ridge(lam=5)
    close(table["coef_scaled"], np.append(peer.intercept_, peer.coef_), 1e-7)


DIFFERENCES = np.diff(np.eye(5), axis=0)
PENALTIES = {
    "mapping": ({"a": 0, "g": 4}, np.diag([0.0, 1, 1, 4, 4]), True),
    "equal": ("equal", np.eye(5) / 5 - 1 / 25, False),
    "difference": ("difference", DIFFERENCES.T @ DIFFERENCES, False),
    "levels": ("levels", block_diag(np.eye(3), np.eye(2) - 1 / 3), [True, True, True, False, False]),
    "matrix": (np.eye(5) + 0.5, np.eye(5) + 0.5, False),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", PENALTIES)
def test_every_penalty_along_a_path(route, family, name):
    penalty, matrix, scaled = PENALTIES[name]
    frame = drawn(family)
    dense = Dense(family, terms(frame), frame["y"], frame["w"], penalty=matrix, scaled=scaled)
    model = frame.collin.model("y", weights="w", family=family)
    path = model.ridge_path(lams=[30, 0, np.inf, 2], penalty=penalty)
    close(path.iloc[[0, 1, 3]], [dense.coefficients(lam) for lam in (30, 0, 2)], 1e-7)
    close(path.iloc[2], dense.coefficients(1e9), 1e-4, 1e-4)
    close(model.ridge(lam=2, penalty=penalty)["coef"], path.iloc[3], 1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_more_columns_than_rows(each, family):
    random = np.random.default_rng(3)
    x = pd.DataFrame(random.normal(size=(25, 60))).add_prefix("x")
    y = (x["x0"] + random.normal(size=25) > 0) * 1.0
    model = each(x.assign(y=y)).model("y", family=family)
    close(model.ridge(lam=0.5)["coef"], Dense(family, x, y).coefficients(0.5), 1e-7, 1e-9)
    with pytest.raises(CollinError, match=r"more terms.*ridge"):
        model.glm()


def test_an_offset_and_the_predictions_of_a_fit(each, route):
    family = "poisson"
    frame = drawn(family).assign(e=lambda df: 1.5 + np.sin(df.index))
    dense = Dense(family, terms(frame), frame["y"], frame["w"], offset=np.log(frame["e"]))
    model = each(frame).model("y ~ a + b + c + g + offset(log(e))", weights="w", family=family)
    close(model.glm()["coef"], dense.coefficients(0), 1e-8)
    fit = pickle.loads(pickle.dumps(model.fit(lam=2)))
    eta = dense.design @ dense.fit(2) + dense.offset
    close(to_pandas(fit.predict(each.make(frame))), mean(family, eta), 1e-8)


def test_the_statistics_of_a_fit():
    frame = drawn("poisson")
    dense = Dense("poisson", terms(frame), frame["y"], frame["w"])
    stats = frame.collin.model("y", weights="w", family="poisson").fit(lam=4).stats["value"]
    rate, y = np.exp(dense.design @ dense.fit(4)), frame["y"]
    close(stats["deviance"], mean_poisson_deviance(y, rate, sample_weight=frame["w"]), 1e-8)
    close(stats["r2"], d2_tweedie_score(y, rate, sample_weight=frame["w"], power=1), 1e-8)
    information = dense.information(4)
    close(stats["df"], np.trace(np.linalg.solve(information + 4 * dense.penalty, information)), 1e-6)
    close(stats[["loo_deviance", "loo_mse"]], np.array(dense.held_out(4))[[0, 2]], 1e-2)


def test_a_categorical_of_many_levels_stays_codes(each, route):
    frame = drawn("binomial", 400).assign(g=pd.Categorical(np.arange(400) % 40))
    dense = Dense("binomial", terms(frame), frame["y"], frame["w"])
    model = each(frame).model("y", weights="w", family="binomial")
    close(model.ridge(lam=3)["coef"], dense.coefficients(3), 1e-7)
    information = dense.information(3)
    df = np.trace(np.linalg.solve(information + 3 * dense.penalty, information))
    close(model.loocv(lams=3)["df"], [df], 1e-6)


def test_each_group_has_its_own_penalised_fit(each):
    frame = drawn("binomial").assign(k=np.arange(120) % 2)
    table = each(frame).model("y", weights="w", family="binomial", by="k").ridge()
    alone = frame[1::2].drop(columns="k").collin.model("y", weights="w", family="binomial").ridge()
    close(table.loc[1], alone, 1e-5)


def test_without_an_intercept_nothing_is_centred(route):
    frame = drawn("binomial")[["a", "c", "y"]].assign(y=lambda df: np.ceil(df["y"]))
    peer = LogisticRegression(C=0.5, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    table = frame.collin.model("y", family="binomial", intercept=False).ridge(lam=2, scale=None)
    close(table["coef"], peer.fit(frame[["a", "c"]], frame["y"]).coef_[0], 1e-7)


def test_lambda_zero_is_the_limit_from_above_under_an_exact_dependency():
    frame = drawn("poisson").eval("d = a + c").drop(columns="g")
    with pytest.warns(CollinWarning, match="d = a"):
        table = frame.collin.model("y", weights="w", family="poisson").ridge(lam=0)
    dense = Dense("poisson", frame[list("abcd")], frame["y"], frame["w"])
    close(table["coef"], dense.coefficients(1e-6), 1e-5)
    assert table["se"].isna().tolist() == [False, True, False, True, True]


def test_a_near_dependency_keeps_its_digits(route):
    frame = drawn("binomial").drop(columns="g")
    tied = frame.assign(b=frame["a"] + 2.0**-28 * frame["c"], c=frame["b"])
    coef = tied.collin.model("y", weights="w", family="binomial").ridge(lam=0)["coef"]
    plain = Dense("binomial", frame[list("abc")], frame["y"], frame["w"]).coefficients(0)
    close([coef["b"] * 2.0**-28, coef["c"]], plain[[3, 2]], 1e-5)


def test_a_penalty_gives_a_fit_under_separation(route):
    frame = drawn("binomial").assign(y=lambda df: (df["c"] > 0) * 1.0).drop(columns="w")
    model, dense = frame.collin.model("y", family="binomial"), Dense("binomial", terms(frame), frame["y"])
    for lam in (1.0, 1e-6):
        close(model.ridge(lam=lam)["coef"], dense.coefficients(lam), 1e-6)
    with pytest.raises(CollinError, match=r"separation.*'c'.*lam > 0"):
        model.fit()
    with pytest.raises(CollinError, match=r"separation: 'c' predicts.*ridge"):
        model.glm()


def test_separation_by_a_term_that_the_penalty_leaves_free():
    frame = drawn("binomial").assign(d=lambda df: (df["y"] == 1) & (df.index < 40))
    model = frame.collin.model("y", weights="w", family="binomial")
    assert 0 not in model.ridge_path().index
    with pytest.raises(CollinError, match=r"'d' predicts.*penalty on every term"):
        model.ridge(penalty={"d": 0})


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    with pytest.raises(CollinError, match="'y' did not converge"):
        drawn("poisson").collin.model("y", weights="w", family="poisson").ridge(lam=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.ridge(lam="gcv"), "'gcv'.*family"),
        (lambda model: model.compare(), "family"),
        (lambda model: model.residuals(), "family"),
        (lambda model: model.shrinkage(1), "family"),
    ],
)
def test_what_is_only_for_least_squares_is_refused(call, message):
    with pytest.raises(CollinError, match=message):
        call(drawn("poisson").collin.model("y", family="poisson"))


def test_tiny_weights_are_named_if_a_fit_does_not_converge(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    frame = drawn("poisson").assign(w=lambda df: np.where(df.index < 3, 1e-13, 1.0))
    with pytest.raises(CollinError, match=r"did not converge.*1e-13 of the mean weight"):
        frame.collin.model("y", weights="w", family="poisson").ridge(lam=1)
