"""The estimators, by scikit-learn's own checks and in its tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from frame_collinear.sklearn import RidgeLOO, VIFSelector
from tests.data import correlated
from tests.oracles import close


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@parametrize_with_checks([RidgeLOO(), VIFSelector()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def sample():
    frame = correlated(90, 3).eval("total = x0 + x1").assign(g=pd.Categorical(list("abc") * 30))
    return frame.drop(columns="y"), frame["y"]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas])
def test_a_pipeline_in_a_parallel_search(make):
    x, y = sample()
    grid = {"vifselector__max_vif": [5, 50], "ridgeloo__lam": [1.0, "loocv"]}
    search = GridSearchCV(make_pipeline(VIFSelector(), RidgeLOO()), grid, n_jobs=2, cv=3, error_score="raise")
    selector, ridge = search.fit(make(x), y).best_estimator_
    kept = x.collin.prune(selector.max_vif)
    assert list(selector.get_feature_names_out()) == list(kept)
    table = kept.collin.ridge(y, ridge.lam)
    close([ridge.intercept_, *ridge.coef_], table["coef"])
    close(ridge.lam_, table["lam"].iloc[0])
    close(search.predict(make(x)), kept.collin.fit(y, ridge.lam).predict(x))


def test_arrays_take_positions_and_the_target_can_decide():
    x, y = sample()
    x = x.drop(columns="g").to_numpy()
    assert VIFSelector(np.inf, keep=[0, 3]).fit(x).get_support().tolist() == [True, False, True, True]
    twins = np.column_stack([x[:, 0], x[:, 0] + 0.05 * y])
    assert VIFSelector(prefer="target").fit(
        twins, twins[:, 1] * 2 + 0.01 * x[:, 2]
    ).get_support().tolist() == [False, True]
