"""A `Fit`: its statistics, its predictions, and its stored form."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated
from tests.libraries import to_pandas
from tests.oracles import close

FORMULA = "y ~ x0 + x1 + kind"


def training():
    return correlated(45, 2).assign(kind=pd.Categorical(list("cab") * 15, categories=list("cba")))


def predicted(lib, fit, frame):
    result = fit.predict(lib.make(frame))
    assert type(result).__name__ == "Series"
    assert type(result).__module__.split(".")[0] == lib.name.replace("dask-", "dask_").split("-")[0]
    return to_pandas(result)


def test_statistics_and_coefficients_match_statsmodels(lib):
    fit, peer = lib(training()).fit("y"), smf.ols(FORMULA, training()).fit()
    loo = np.mean(peer.get_influence().resid_press ** 2)
    assert type(fit.coef) is type(fit.stats) is lib.table_type()
    close(
        to_pandas(fit.stats)["value"],
        [45, 5, 5, 0, peer.scale**0.5, peer.rsquared, peer.rsquared_adj, peer.fvalue, loo],
    )
    order = ["Intercept", "x0", "x1", "kind[T.b]", "kind[T.a]"]
    close(to_pandas(fit.coef)[["coef", "se"]].T, [peer.params[order], peer.bse[order]])


def test_predict_matches_columns_by_name(lib):
    fit, peer = lib(training()).fit("y"), smf.ols(FORMULA, training()).fit()
    new = correlated(12, 3, seed=1).assign(kind=list("ab") * 6, note="extra").iloc[:, ::-1]
    new.loc[2, "x0"], new.loc[7, "kind"] = np.nan, None
    close(predicted(lib, fit, new), peer.predict(new))
    assert np.flatnonzero(predicted(lib, fit, new).isna()).tolist() == [2, 7]
    assert len(predicted(lib, fit, new.iloc[:0])) == 0


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.filterwarnings("ignore:With intercept=False")
def test_predictions_equal_the_fitted_values(lib, intercept):
    frame = training().assign(lone=pd.Categorical(["only"] * 45, categories=["other", "only"]))
    options = {"intercept": intercept, "penalty": "equal"}
    close(
        predicted(lib, lib(frame).fit("y", 2, **options), frame),
        lib(frame).residuals("y", 2, **options)["fitted"],
    )


def test_what_predict_refuses(lib):
    fit = lib(training()).fit("y")
    with pytest.raises(CollinError, match="'kind' has 'new'"):
        predicted(lib, fit, training().assign(kind="new"))
    with pytest.raises(CollinError, match="lacks 'x1'"):
        predicted(lib, fit, training().drop(columns="x1"))
    with pytest.raises(CollinError, match="infinity in 'x0'"):
        predicted(lib, fit, training().assign(x0=np.inf))
    with pytest.raises(CollinError, match="'x0' must be numeric"):
        predicted(lib, fit, training().assign(x0="word"))


def test_a_level_only_in_dropped_rows_is_unseen(lib):
    frame = training()
    frame.loc[frame["kind"] == "c", "x0"] = np.nan
    with pytest.warns(CollinWarning, match="Dropped 15"):
        fit = lib(frame).fit("y")
    used = frame.dropna().assign(kind=lambda d: d["kind"].cat.remove_unused_categories())
    close(predicted(lib, fit, used), smf.ols(FORMULA, used).fit().fittedvalues)
    with pytest.raises(CollinError, match="'kind' has 'c'"):
        predicted(lib, fit, training())


def test_frozen_and_picklable(lib):
    fit = lib(training()).fit("y", "gcv")
    with pytest.raises(AttributeError, match="frozen"):
        fit.coef = None
    copy = pickle.loads(pickle.dumps(fit))
    assert to_pandas(copy.coef).equals(to_pandas(fit.coef))
    close(copy.predict(training()), predicted(lib, fit, training()))


def test_a_fit_stored_in_format_1_opens():
    """The file holds the exact fit of y = 1 + 2 x + 3 [kind is b] on six rows. Never regenerate it."""
    fit = pickle.loads((Path(__file__).parents[1] / "stored" / "fit_format_1.pickle").read_bytes())
    close(fit.predict(pd.DataFrame({"kind": ["b", "a"], "x": [10, -1]})), [24, -1])
    close(fit.coef.loc[["(intercept)", "x", "kind[b]"], "coef"], [1, 2, 3])
    assert fit.stats.loc["rows", "value"] == 6


def test_a_fit_stored_in_format_2_opens():
    """The exact fit of y = 2 log(x) + 3 x [kind is b] + 1, 5 or 9 by firm, with gaps as a level. Never
    regenerate it.
    """
    fit = pickle.loads((Path(__file__).parents[1] / "stored" / "fit_format_2.pickle").read_bytes())
    new = pd.DataFrame({"kind": ["b", "a", None], "x": [10, 1, 2], "firm": [2, 0, 1]})
    close(fit.predict(new), [2 * np.log(10) + 39, 1, 2 * np.log(2) + 5])


def test_a_fit_stored_in_format_3_opens():
    """The Poisson fit of count ~ kind + offset(log(years)), where kind a had 12 events in 6 years, and b had
    30 in 10. A log rate has the variance one over its events. Never regenerate it.
    """
    fit = pickle.loads((Path(__file__).parents[1] / "stored" / "fit_format_3.pickle").read_bytes())
    found = fit.assign(pd.DataFrame({"kind": ["b", "a"], "years": [2.0, 0.5]}), "rate", interval=0.95)
    rates, spread = np.array([6.0, 1.0]), np.exp(1.959963984540054 / np.sqrt([30, 12]))
    close(found.iloc[:, 2:].T, [rates, rates / spread, rates * spread, [12 / 30, 1]], 1e-7)


def test_effects_stored_in_format_3_open():
    """The exact fit of y = 2 x + 10 firm + year, where firms 0 and 1 have the years 0 and 1, and firms 2 and
    3 the years 2 and 3. Never regenerate it.
    """
    fit = pickle.loads((Path(__file__).parents[1] / "stored" / "fit_format_3_effects.pickle").read_bytes())
    with pytest.warns(CollinWarning, match="do not connect"):
        found = fit.predict(pd.DataFrame({"x": [5.0, 1.0, 1.0], "firm": [1, 3, 0], "year": [0, 2, 3]}))
    close(found, [20, 34, np.nan])
