"""`Fit.assign(interval=)`: against statsmodels, and against the penalised inverse written out."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated, independent, panel
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close

ADDED = ["p", "p_low", "p_high", "p_reach"]


def assigned(lib, fit, frame, **options):
    native = lib.make(frame)
    result = pickle.loads(pickle.dumps(fit)).assign(native, "p", **{"interval": 0.9, **options})
    assert type(result) is type(native)
    result = to_pandas(result)
    assert list(result) == [*frame, *ADDED]
    return result[ADDED]


def mixed(rows, seed):
    random = np.random.default_rng(seed)
    return correlated(rows, 2, seed).assign(
        g=random.choice(list("abc"), rows), w=random.uniform(0.2, 5, rows)
    )


@pytest.mark.parametrize(
    "formula", ["y ~ x0 + x1", "y ~ x0 * g + I(x1**2)", "y ~ 0 + x0 + x1", "y ~ 0 + g + x0"]
)
def test_least_squares_matches_statsmodels(lib, formula):
    frame, new = mixed(50, 0), mixed(20, 1)
    peer = smf.wls(formula, frame, weights=frame["w"]).fit()
    expected = peer.get_prediction(new, weights=1.0).summary_frame(alpha=0.1)
    largest = peer.get_prediction(frame, weights=1.0).var_pred_mean.max()
    expected["reach"] = expected["mean_se"] ** 2 / largest
    expected.loc[4], new.loc[4, "x0"] = np.nan, np.nan
    fit = lib(frame).fit(formula, weights="w")
    close(assigned(lib, fit, new), expected[["mean", "obs_ci_lower", "obs_ci_upper", "reach"]])
    close(assigned(lib, fit, frame)["p_reach"].max(), 1.0)
    assert not len(assigned(lib, fit, new.iloc[:0]))


@pytest.mark.parametrize(
    "family", [sm.families.Binomial(), sm.families.Poisson()], ids=["binomial", "poisson"]
)
def test_a_family_has_the_interval_of_its_mean(lib, family):
    frame, new = mixed(150, 2), mixed(20, 3)
    frame["y"] = (frame["y"] + 3 * independent(150, "e")["e"] > frame["y"].median()).astype(int)
    peer = smf.glm("y ~ x0 + g", frame, family=family).fit(tol=1e-13)
    fit = lib(frame).model("y ~ x0 + g", family=type(family).__name__).fit(lam=0)
    found = assigned(lib, fit, new)
    expected = peer.get_prediction(new).summary_frame(alpha=0.1)
    close(found[ADDED[:3]], expected[["mean", "mean_ci_lower", "mean_ci_upper"]], 1e-6)
    variances = [peer.get_prediction(rows).linpred.var_pred_mean for rows in (new, frame)]
    close(found["p_reach"], variances[0] / variances[1].max(), 1e-6)


@pytest.mark.parametrize("shape", ["tall", "dependent", "wide"])
@pytest.mark.parametrize("penalty", [None, "equal", {"x0": 0, "x1": 3}])
def test_ridge_uses_the_penalised_inverse(shape, penalty):
    rows, count, lam = (6, 9, 2.0) if shape == "wide" else (40, 4, 2.0)
    frame, new = correlated(rows, count), correlated(15, count, seed=1)
    if shape == "dependent":
        frame["x3"] = frame["x0"] - 2 * frame["x2"]
    x, fresh = (np.column_stack([np.ones(len(df)), df.drop(columns="y")]) for df in (frame, new))
    matrix = np.diag([0, 3, *[1] * (count - 2)]) if isinstance(penalty, dict) else np.eye(count)
    if penalty == "equal":
        matrix = (matrix - 1 / count) / count
    scales = x[:, 1:].std(axis=0)
    inverse = np.linalg.inv(x.T @ x + lam * np.pad(matrix * np.outer(scales, scales), (1, 0)))
    hat, leverage = x @ inverse @ x.T, np.einsum("ij,jk,ik->i", fresh, inverse, fresh)
    df, middle = rows - hat.trace(), fresh @ inverse @ x.T @ frame["y"]
    variance = np.square(frame["y"] - hat @ frame["y"]).sum() / df
    half = stats.t.ppf(0.95, df) * np.sqrt(variance * (1 + leverage))
    found = frame.collin.fit("y", lam, penalty=penalty, scale="std").assign(new, "p", interval=0.9)[ADDED]
    close(found.T, [middle, middle - half, middle + half, leverage / hat.diagonal().max()], 1e-8)


def test_a_row_that_breaks_a_dependency_is_out_of_reach(each):
    frame = independent(200, "aey").eval("b = a + 0.01 * e").drop(columns="e")
    new = pd.DataFrame({"a": [1.0, 1.0], "b": [1.0, -1.0]})
    reach = assigned(each, each(frame).fit("y"), new)["p_reach"]
    assert reach[0] < 1 < 100 < reach[1]
    with pytest.warns(CollinWarning, match="exactly dependent"):
        fit = each(frame.eval("b = a")).fit("y")
    with pytest.warns(CollinWarning, match="1 row breaks b = a"):
        found = assigned(each, fit, new)
    assert np.isfinite(found.loc[0]).all()
    assert found.loc[1, ADDED[1:]].tolist() == [-np.inf, np.inf, np.inf]


def test_large_means_cost_no_digits():
    frame = correlated(60, 2).round(3).assign(x0=np.arange(60) % 7)
    far = frame.assign(x0=frame["x0"] + 2**50)
    close(*(df.collin.fit("y").assign(df, "p", interval=0.5)[ADDED] for df in (far, frame)), 1e-8)


def test_unseen_levels_follow_their_option(each):
    fit, new = each(mixed(50, 0)).fit("y ~ x0 + g"), mixed(3, 1).assign(g=["a", "new", "b"])
    assert assigned(each, fit, new, unseen="missing").isna().sum(axis=1).tolist() == [0, 4, 0]
    assert np.isfinite(assigned(each, fit, new, unseen="mean")).all(axis=None)


@pytest.mark.parametrize("level", [0, 1, 95, True, "0.95", np.nan])
def test_a_level_that_is_none_is_refused(level):
    with pytest.raises(CollinError, match="between 0 and 1"):
        correlated().collin.fit("y").assign(correlated(), interval=level)


def test_fits_without_intervals_say_why():
    wide = correlated(5, 2001)
    for fit, frame, message in [
        (panel(0).collin.fit("y ~ a | year"), panel(0), r"C\(column\)"),
        (wide.collin.fit("y", 1.0), wide, "2,000 terms"),
        (
            pickle.loads((Path(__file__).parents[1] / "stored" / "fit_format_1.pickle").read_bytes()),
            wide,
            "Fit again",
        ),
    ]:
        with pytest.raises(CollinError, match=message):
            fit.assign(frame, interval=0.95)


def test_a_fit_without_spare_rows_has_a_reach_but_no_interval():
    frame = correlated(3, 2)
    with pytest.warns(CollinWarning):
        fit = frame.collin.fit("y")
    with pytest.warns(CollinWarning, match="intervals are missing"):
        found = fit.assign(frame, "p", interval=0.9)
    close(found[ADDED[1:]], [[np.nan, np.nan, 1.0]] * 3)


def test_a_dependency_that_the_penalty_leaves_free_is_still_checked():
    frame = independent(50, "acy").eval("b = 2 * a")
    new = frame.head(2).assign(b=[frame["b"][0], 9.0])
    with warnings_of():
        fit = frame.collin.fit("y", 1.0, penalty={"a": 0, "b": 0})
    with pytest.warns(CollinWarning, match="1 row breaks b = 2 a"):
        assert np.isinf(fit.assign(new, interval=0.9)["prediction_reach"]).tolist() == [False, True]
    assert np.isfinite(frame.collin.fit("y", 1.0, penalty={"a": 0}).assign(new, interval=0.9)).all(axis=None)
