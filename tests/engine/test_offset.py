"""An offset in least squares and under a family, from the coefficients to a stored prediction."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from tests.data import panel
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near


def exposed():
    return panel(1, weighted=True).assign(exposure=np.random.default_rng(0).uniform(1, 9, 240))


@pytest.mark.parametrize(("effects", "dummies"), [("", ""), ("| year + shop", "+ C(year) + C(shop)")])
def test_least_squares_is_that_of_the_difference(lib, effects, dummies):
    frame = exposed()
    offset = np.log(frame["exposure"]) + frame["a"]
    peer = smf.wls(f"z ~ a + b {dummies}", frame.assign(z=frame["y"] - offset), weights=frame["w"]).fit()
    model = lib(frame).model(f"y ~ a + b + offset(log(exposure)) + offset(a) {effects}", weights="w")
    close(model.ols().loc[["a", "b"], ["coef", "se"]].T, [peer.params[["a", "b"]], peer.bse[["a", "b"]]])
    close(model.ols(cov="hc3").loc[["a", "b"], "se"], peer.HC3_se[["a", "b"]])
    rows = model.residuals()
    near(rows[["fitted", "resid"]].T, [peer.fittedvalues + offset, peer.resid])
    near(rows["loo_fitted"] + rows["loo_resid"], frame["y"])
    fit = pickle.loads(pickle.dumps(model.fit()))
    near(to_pandas(fit.predict(lib.make(frame.drop(columns="y")))), peer.fittedvalues + offset)


def test_each_group_has_its_offset(each):
    frame = exposed().eval("z = y - exposure")
    close(
        each(frame).ridge("y ~ a + b + offset(exposure)", 2.0, by="shop"),
        each(frame).ridge("z ~ a + b", 2.0, by="shop"),
    )


def test_a_rate_is_predicted_for_the_new_exposure(lib):
    frame = exposed()
    frame["count"] = np.random.default_rng(1).poisson(frame["exposure"] * np.exp(0.1 * frame["b"] - 2))
    peer = smf.glm("count ~ b", frame, family=sm.families.Poisson(), exposure=frame["exposure"]).fit(
        tol=1e-13
    )
    fit = lib(frame).model("count ~ b + offset(log(exposure))", family="poisson").fit(lam=0)
    new = frame.assign(exposure=2.5 * frame["exposure"])
    close(to_pandas(fit.predict(lib.make(new))), 2.5 * peer.fittedvalues, 1e-7)
    with pytest.raises(CollinError, match="lacks 'exposure'"):
        fit.predict(frame[["b"]])


def test_a_target_that_equals_its_offset_but_for_rounding_is_constant():
    frame = exposed().assign(y=lambda df: df["exposure"].astype("float32"))
    with warnings_of() as texts:
        table = frame.collin.ols("y ~ a + offset(exposure)")
    assert "constant" in texts[0]
    assert table["p_value"].isna().all()


def test_a_gap_in_the_offset_drops_the_row(lib):
    frame = exposed()
    frame.loc[3, "exposure"] = np.nan
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        fitted = lib(frame).residuals("y ~ a + offset(exposure)")["fitted"]
    expected = frame.dropna().eval("z = y - exposure").collin.residuals("z ~ a")["fitted"] + frame["exposure"]
    close(fitted, expected)


def test_a_perfect_fit_of_rates_has_no_robust_errors(each):
    frame = exposed().assign(count=lambda df: 1 + df.index % 2)
    with pytest.warns(CollinWarning, match="fits every row exactly"):
        table = each(frame).glm("count ~ b + offset(log(count))", "poisson", cluster="firm")
    assert table["se"].isna().all()
