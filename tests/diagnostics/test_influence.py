"""Influential rows and sensitivity, against real deletion, statsmodels and finite differences."""

import numpy as np
import pytest
import statsmodels.api as sm

from frame_collinear import CollinWarning
from tests import oracles
from tests.data import correlated, independent, split
from tests.oracles import close, near


def deleted_conditions(x):
    return np.array([oracles.scaled_condition(np.delete(x, i, 0)) for i in range(len(x))])


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("effect", ["hides", "creates"])
def test_one_outlier(lib, effect, size):
    frame = independent(50, "abc")
    if effect == "hides":
        frame["b"] = frame["a"] + 0.01 * frame["b"]
        frame.loc[11, "b"] += 5 * size
    else:
        frame.loc[11, ["a", "b"]] = 300 * size
    x, table = frame.to_numpy(), lib(frame).influence()
    assert table["effect"].dropna().to_dict() == {11: effect}
    close(table["cond_without"], deleted_conditions(x), 1e-8 if size == 1 else 1e-6)
    close(
        table["cond_change"] + 1,
        table["cond_without"] / oracles.scaled_condition(x),
        1e-8 if size == 1 else 1e-6,
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_measures_match_statsmodels(lib, weighted):
    frame = correlated()
    (x, y), w = split(frame), np.random.default_rng(1).uniform(0.5, 2, 40) if weighted else np.ones(40)
    peer = sm.OLS(y * np.sqrt(w), sm.add_constant(x) * np.sqrt(w)[:, None]).fit().get_influence()
    table = lib(frame).influence("y", top=5, dfbetas=True, weights=w if weighted else None)
    close(table["leverage"], peer.hat_matrix_diag)
    close(
        table.iloc[:, 4:8].T,
        [peer.resid_studentized_external, peer.cooks_distance[0], peer.dffits[0], peer.cov_ratio],
    )
    near(table[["dfbetas_(intercept)", *(f"dfbetas_x{j}" for j in range(4))]], peer.dfbetas)
    assert set(np.flatnonzero(table["cond_without"].notna())) == set(np.argsort(-peer.hat_matrix_diag)[:5])


def test_every_row_and_unused_rows(lib):
    frame = correlated().drop(columns="y")
    frame.loc[4, "x2"] = np.nan
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        table = lib(frame).influence(top=None)
    assert table.loc[4].isna().all()
    close(table["cond_without"].drop(4), deleted_conditions(frame.dropna().to_numpy()))


def test_a_huge_error_in_the_target(lib):
    frame = correlated()
    frame.loc[20, "y"] = 1e10
    x, y = split(frame)
    rest = sm.OLS(np.delete(y, 20), np.delete(sm.add_constant(x), 20, 0)).fit()
    prediction = rest.get_prediction(sm.add_constant(x)[[20]])
    close(
        lib(frame).influence("y")["student_resid"][20],
        ((1e10 - prediction.predicted_mean) / prediction.se_obs)[0],
    )


def test_a_row_with_leverage_one(lib):
    row = lib(correlated().assign(alone=np.arange(40) == 9)).influence("y").loc[9]
    close(row[["leverage", "cond_without", "student_resid", "cooks_d"]], [1, np.inf, np.nan, np.nan])


def test_an_exact_dependency_is_set_aside(lib):
    frame = correlated()
    with pytest.warns(CollinWarning, match=r"twice = 2 x1.*without 'twice'"):
        table = lib(frame.assign(twice=2 * frame["x1"])).influence("y")
    close(table.drop(columns="effect"), lib(frame).influence("y").drop(columns="effect"), 1e-7)


def test_elasticities_match_finite_differences(lib):
    frame = correlated(15, 3).drop(columns="y")

    def log_variances(entry, factor):
        x = frame.to_numpy().copy()
        x[entry] *= factor
        return np.log(np.diag(np.linalg.inv(sm.add_constant(x).T @ sm.add_constant(x))))

    slopes = [
        (log_variances(e, 1 + 1e-6) - log_variances(e, 1 - 1e-6)) / 2e-6 for e in np.ndindex(frame.shape)
    ]
    table = lib(frame).sensitivity()
    close(table["max_elasticity"], np.abs(slopes).max(axis=0), 1e-6)
    close(table["elasticity_bound"], [2 * oracles.scaled_condition(frame.to_numpy())] * 4)
    assert (table["max_elasticity"] < table["elasticity_bound"]).all()


def test_perturbation_matches_real_refits(each):
    frame, random = correlated(25, 3, noise=0.1), np.random.default_rng(0)
    x, y = split(frame)
    refits = np.array(
        [oracles.ridge(x + 0.1 * x.std(axis=0) * random.normal(size=x.shape), y, 0) for _ in range(4000)]
    )
    table, coef = each(frame).sensitivity("y", noise=0.1, repeats=4000), oracles.ridge(x, y, 0)
    close(table["coef"], coef)
    close(table["coef_sd"], refits.std(axis=0), 0.06)
    close(table["sign_flips"] / 4000, (refits * coef < 0).mean(axis=0), atol=0.04)
    assert table["sign_flips"].max() > 100


def test_perturbation_depends_on_the_seed_alone(lib):
    frame = correlated()
    first = frame.collin.sensitivity("y", seed=3)
    close(lib(frame.iloc[::-1, ::-1]).sensitivity("y", seed=3).loc[first.index], first)
    assert not np.allclose(lib(frame).sensitivity("y", seed=4)["coef_sd"], first["coef_sd"])
