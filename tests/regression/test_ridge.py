"""OLS, the ridge family and every penalty, against peers and real refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from frame_collinear import CollinError, CollinWarning
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close, near

INF = np.inf
any_grid = pytest.mark.filterwarnings("ignore:The best of these lambdas")


def weights(rows):
    return np.random.default_rng(5).uniform(0.2, 3, rows)


def design(shape):
    if shape == "wide":
        return correlated(14, 33)
    frame = correlated(30, 5)
    if shape == "singular":
        frame["x4"] = frame["x0"] - 2 * frame["x2"] + 1
    return frame


def penalty_and_root(kind, count):
    if kind == "equal":
        return kind, (np.eye(count) - 1 / count) / np.sqrt(count)
    if kind == "difference":
        return kind, np.diff(np.eye(count), axis=0)
    if kind == "factors":
        return {"x0": 0, "x2": 7.5}, np.diag(np.sqrt([0, 1, 7.5] + [1] * (count - 3)))
    root = np.random.default_rng(3).normal(size=(count - 2 * (kind == "singular matrix"), count))
    return root.T @ root, root


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_ols_matches_statsmodels(lib, weighted, intercept):
    frame = correlated()
    (x, y), w = split(frame), weights(40) if weighted else None
    peer = sm.WLS(y, sm.add_constant(x) if intercept else x, weights=1.0 if w is None else w).fit()
    table = lib(frame).ols("y", level=0.9, weights=w, intercept=intercept)
    close(table[["coef", "se", "t", "p_value"]].T, [peer.params, peer.bse, peer.tvalues, peer.pvalues])
    close(table[["ci_low", "ci_high"]], peer.conf_int(0.1))
    assert table.index.tolist() == ["(intercept)"] * intercept + ["x0", "x1", "x2", "x3"]


@pytest.mark.parametrize("shape", ["tall", "wide", "singular"])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.filterwarnings("ignore:With intercept=False")
def test_ridge_matches_scikit_learn(lib, shape, weighted):
    frame = design(shape)
    (x, y), w = split(frame), weights(len(frame)) if weighted else None
    scaler = StandardScaler().fit(x, sample_weight=w)
    peer = Ridge(2.5).fit(scaler.transform(x), y, sample_weight=w)
    table = lib(frame).ridge("y", 2.5, weights=w)
    near(table["coef_scaled"], [peer.intercept_, *peer.coef_])
    near(table["coef"].iloc[1:], peer.coef_ / scaler.scale_)
    for intercept in (True, False):
        peer = Ridge(2.5, fit_intercept=intercept).fit(x, y, sample_weight=w)
        table = lib(frame).ridge("y", 2.5, weights=w, scale=None, intercept=intercept)
        near(table["coef"], [peer.intercept_] * intercept + list(peer.coef_))


@any_grid
@pytest.mark.parametrize("shape", ["tall", "wide", "singular"])
@pytest.mark.parametrize(
    ("scale", "intercept", "weighted"), [("std", True, False), ("unit", False, True), ("minmax", True, True)]
)
@pytest.mark.filterwarnings("ignore:With intercept=False")
def test_loocv_matches_refits(lib, shape, scale, intercept, weighted):
    frame = design(shape)
    (x, y), w = split(frame), weights(len(frame)) if weighted else None
    lams = [3.0, 1e-9 if shape == "wide" else 0.0, INF, 0.02]
    options = {"intercept": intercept, "divisors": oracles.scales(x, w, intercept, scale)}
    table = lib(frame).loocv("y", lams, weights=w, intercept=intercept, scale=scale)
    assert table.index.tolist() == lams
    close(table["mse"], [oracles.held_out_mse(x, y, lam, w, **options) for lam in lams])
    path = lib(frame).ridge_path("y", [0, 3, INF], weights=w, intercept=intercept, scale=scale)
    near(path, [oracles.ridge(x, y, lam, w, **options)[not intercept :] for lam in (0, 3, INF)])


def test_loocv_columns_follow_their_definitions(lib):
    frame = correlated()
    x, y = split(frame)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    hat = 1 / 40 + z @ np.linalg.solve(z.T @ z + 2 * np.eye(4), z.T)
    squares = oracles.held_out(x, y, 2, divisors=x.std(axis=0)) ** 2
    gcv = np.mean((y - hat @ y) ** 2) / (1 - hat.trace() / 40) ** 2
    row = lib(frame).loocv("y", 2).iloc[0]
    close(
        row[:5],
        [hat.trace(), squares.mean(), squares.std(ddof=1) / np.sqrt(40), 1 - squares.mean() / y.var(), gcv],
    )


@any_grid
@pytest.mark.parametrize("shape", ["tall", "wide", "singular"])
@pytest.mark.parametrize("kind", ["equal", "difference", "factors", "matrix", "singular matrix"])
def test_every_penalty(kind, shape):
    check_penalty(lambda frame: frame.collin, kind, shape)


@any_grid
@pytest.mark.parametrize(("kind", "shape"), [("equal", "wide"), ("factors", "tall"), ("matrix", "singular")])
def test_a_penalty_on_every_library(lib, kind, shape):
    check_penalty(lib, kind, shape)


def check_penalty(lib, kind, shape):
    frame = design(shape)
    (x, y), w = split(frame), weights(len(frame))
    penalty, root = penalty_and_root(kind, x.shape[1])
    options = {"root": root, "divisors": oracles.scales(x, w, scale="std" if kind == "factors" else None)}
    path = lib(frame).ridge_path("y", [0, 0.3, 40, INF], penalty=penalty, weights=w)
    near(path, [oracles.ridge(x, y, lam, w, **options) for lam in path.index])
    lams = [0.0] * (shape != "wide") + [0.3, 40, INF]
    for groups in (None, np.arange(len(x)) // 3):
        table = lib(frame).loocv("y", lams, groups, penalty=penalty, weights=w)
        close(table["mse"], [oracles.held_out_mse(x, y, lam, w, groups, **options) for lam in lams])


@any_grid
def test_groups_of_every_size_and_with_gaps(lib):
    frame = correlated(90, 3).assign(
        w=weights(90), site=list("a" * 40 + "b" * 25 + "ccddeeefffgggghijklmmmmmm")
    )
    frame = frame.sample(frac=1, random_state=1).reset_index(drop=True)
    frame.loc[[3, 9], "x1"], frame.loc[20, "site"], frame.loc[30, "w"] = np.nan, None, 0
    used = frame.dropna().query("w > 0")
    (x, y), w = split(used.drop(columns=["w", "site"])), used["w"].to_numpy()
    with pytest.warns(CollinWarning, match="Dropped 3 rows"):
        table = lib(frame).loocv("y", [0, 1, INF], "site", weights="w")
    divisors = oracles.scales(x, w)
    close(
        table["mse"],
        [oracles.held_out_mse(x, y, lam, w, used["site"], divisors=divisors) for lam in table.index],
    )


@any_grid
def test_a_group_with_its_own_level_has_no_error_at_zero(lib):
    frame = correlated(36, 2).assign(fold=np.arange(36) // 12, own=(np.arange(36) < 12) * 1.0)
    x, y = split(frame.drop(columns="fold"))
    with pytest.warns(CollinWarning, match="cannot predict 0 of 'fold'"):
        table = lib(frame).loocv("y", [0, 1e-7, 1], "fold", scale=None)
    close(
        table["mse"], [np.nan, *(oracles.held_out_mse(x, y, lam, groups=frame["fold"]) for lam in (1e-7, 1))]
    )
    with pytest.warns(CollinWarning, match="for any lam"):
        assert lib(frame).loocv("y", [1, 2], "fold", penalty={"own": 0})["mse"].isna().all()
    with pytest.raises(CollinError, match="at least two"):
        lib(frame).loocv("y", 1, np.zeros(36))


def test_equal_runs_from_ols_to_the_row_mean(lib):
    frame = correlated()
    x, y = split(frame)
    path = lib(frame).ridge_path("y", [0, INF], penalty="equal")
    level, slope = sm.OLS(y, sm.add_constant(x.mean(axis=1))).fit().params
    close(path, [sm.OLS(y, sm.add_constant(x)).fit().params, [level] + [slope / 4] * 4], 1e-10)


def test_free_columns_that_are_duplicates_share_their_coefficient(lib):
    frame = correlated().assign(x1=lambda d: d["x0"])
    x, y = split(frame)
    options = {"root": np.diag([0.0, 0, 1, 1]), "divisors": x.std(axis=0)}
    near(lib(frame).ridge("y", 2, penalty={"x0": 0, "x1": 0})["coef"], oracles.ridge(x, y, 2, **options))


def test_a_labelled_penalty_is_matched_by_name(lib):
    frame, (matrix, root) = correlated(), penalty_and_root("matrix", 4)
    labelled = pd.DataFrame(matrix, *[["x0", "x1", "x2", "x3"]] * 2).iloc[[2, 0, 3, 1], ::-1]
    if lib.is_polars:
        labelled = type(lib)("polars").make(labelled.reset_index())
    elif lib.name == "cudf":
        labelled = lib.make(labelled)
    near(lib(frame).ridge("y", 2, penalty=labelled)["coef"], oracles.ridge(*split(frame), 2, root=root))


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (np.eye(3), r"shape \(3, 3\).*4 terms"),
        (np.ones((4, 3)), r"shape \(4, 3\)"),
        (np.triu(np.ones((4, 4))), "not symmetric.*'x0' and 'x1'"),
        (np.diag([1, 1, -1e-3, 1]), "not positive semi-definite"),
        (np.full((4, 4), np.nan), "finite"),
        (pd.DataFrame(np.eye(4), *[["x0", "x1", "x2", "z"]] * 2), "lacks 'x3' and has 'z'"),
        (pd.DataFrame(np.eye(4), list("abcd"), ["x0", "x1", "x2", "x3"]), "Both must be the terms"),
        ({"x9": 1}, "'x9', which is not a predictor"),
        ({"x1": -1}, r"penalty\['x1'\]=-1"),
        ("lasso", "'equal', 'difference' and 'levels'"),
    ],
)
def test_a_bad_penalty_is_named(each, penalty, message):
    with pytest.raises(CollinError, match=message):
        each(correlated()).ridge("y", 1, penalty=penalty)


def test_ridge_standard_errors_match_a_simulation(lib):
    frame = correlated(60)
    x, y = split(frame)
    sigma = np.sqrt(sm.OLS(y, sm.add_constant(x)).fit().scale)
    draws = y[:, None] + sigma * np.random.default_rng(0).normal(size=(60, 40_000))
    peer = Ridge(50.0).fit(x, draws)
    close(
        lib(frame).ridge("y", 50, scale=None)["se"], [peer.intercept_.std(), *peer.coef_.std(axis=0)], 0.015
    )


def test_marquardt_vif_and_shrinkage(lib):
    frame = correlated()
    c = frame.drop(columns="y").corr().to_numpy()
    inverse, values = np.linalg.inv(c + 0.1 * np.eye(4)), np.linalg.eigvalsh(c)[::-1]
    close(lib(frame).ridge("y", 0.1, scale="unit")["vif"].iloc[1:], np.diag(inverse @ c @ inverse))
    close(
        lib(frame).shrinkage(0.1, y="y", scale="unit").T,
        [np.sqrt(values), values / 4, values / (values + 0.1)],
    )


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_residuals(lib, shape):
    frame = design(shape).assign(w=lambda d: weights(len(d)))
    frame.loc[2, "w"], frame.loc[5, "x0"] = 0, np.nan
    used = frame.drop([2, 5])
    (x, y), w = split(used.drop(columns="w")), used["w"].to_numpy()
    with pytest.warns(CollinWarning, match="Dropped 1 row "):
        table = lib(frame).residuals("y", 1.5, weights="w", scale=None)
    assert table.loc[[2, 5]].isna().all(axis=None)
    coef, out = oracles.ridge(x, y, 1.5, w), oracles.held_out(x, y, 1.5, w)
    fitted = coef[0] + x @ coef[1:]
    near(table.drop([2, 5]).T, [fitted, y - fitted, 1 - (y - fitted) / out, y - out, out])


@any_grid
def test_leverage_one_is_missing_at_zero_and_exact_above(lib):
    frame = correlated().assign(alone=np.arange(40) == 17)
    x, y = split(frame)
    with pytest.warns(CollinWarning, match="row 17"):
        table = lib(frame).loocv("y", [0, 1e-10, 1], scale=None)
    close(table["mse"], [np.nan, oracles.held_out_mse(x, y, 1e-10), oracles.held_out_mse(x, y, 1)])
    assert not table["best"].iloc[0]
    with pytest.warns(CollinWarning, match="row 17"):
        assert np.flatnonzero(lib(frame).residuals("y")["loo_resid"].isna()).tolist() == [17]
    with pytest.raises(CollinError, match="row 17, whatever lambda is"):
        lib(frame).ridge("y", penalty={"alone": 0})


def test_wide_data_has_no_error_at_zero(lib):
    with pytest.warns(CollinWarning, match="Every row has leverage 1"):
        table = lib(design("wide")).loocv("y")
    assert table["mse"].isna().tolist() == [True] + [False] * (len(table) - 1)
    assert lib(design("wide")).ridge("y")["lam"].iloc[0] == pytest.approx(table.index[table["best"]][0])
    with pytest.warns(CollinWarning, match="for any lam"):
        table = lib(design("wide").assign(alone=np.arange(14) == 3)).loocv("y", [1, 2], penalty={"alone": 0})
    assert table["mse"].isna().all()


@any_grid
def test_a_sentinel_value_keeps_the_error_exact(lib):
    frame = correlated(30, 3)
    frame.loc[7, "x1"] = 999_999_999
    x, y = split(frame)
    table = lib(frame).loocv("y", [0, 1], scale=None)
    fits = [
        [oracles.exact_ridge(np.delete(x, i, 0), np.delete(y, i), lam) for i in range(30)] for lam in (0, 1)
    ]
    close(
        table["mse"], [np.mean((y - np.sum(np.c_[np.ones(30), x] * fit, axis=1)) ** 2) for fit in fits], 1e-7
    )


@pytest.mark.parametrize(
    ("shape", "lam"), [("tall", 0), ("tall", 2), ("tall", INF), ("singular", 0), ("singular", 2), ("wide", 2)]
)
def test_each_column_from_the_others(lib, shape, lam):
    frame = design(shape).drop(columns="y")
    x, w = frame.to_numpy(), weights(len(frame))
    table, divisors = lib(frame).loocv(lams=lam, weights=w), oracles.scales(x, w)
    refits = [
        oracles.held_out_mse(np.delete(x, j, 1), x[:, j], lam, w, divisors=np.delete(divisors, j))
        for j in range(5)
    ]
    close(table["mse"].iloc[:5], refits, atol=1e-20)
    close(table.iloc[1], lib(frame).loocv("x1", lam, weights=w).iloc[0, :5])


def test_each_column_from_the_others_with_groups_and_a_penalty(lib):
    frame, folds = correlated().drop(columns="y"), np.arange(40) % 4
    x, root = frame.to_numpy(), penalty_and_root("equal", 3)[1]
    refits = [oracles.held_out_mse(np.delete(x, j, 1), x[:, j], 5, groups=folds, root=root) for j in range(4)]
    close(lib(frame).loocv(lams=5, groups=folds, penalty="equal")["mse"], refits)
