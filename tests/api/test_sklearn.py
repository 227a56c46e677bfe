"""The estimators, by scikit-learn's own checks and in its tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from frame_collinear import CollinError, CollinWarning
from frame_collinear.sklearn import LogisticLOO, RidgeLOO, VIFSelector
from tests.data import correlated
from tests.oracles import close

costs_are_expected = pytest.mark.filterwarnings("ignore:Dropping .* raises the held-out error")


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@estimator_checks.parametrize_with_checks([RidgeLOO(), LogisticLOO(), VIFSelector()])
def test_the_checks_of_scikit_learn(estimator, check):
    weighs_classes = isinstance(estimator, LogisticLOO) and "weight_equivalence" in check.func.__name__
    if weighs_classes and sklearn.__version__.startswith("1.6"):
        pytest.skip("this version gives the two fits different classes, by the label of their first rows")
    check(estimator)


def sample():
    frame = correlated(90, 3).eval("total = x0 + x1").assign(g=pd.Categorical(list("abc") * 30))
    return frame.drop(columns="y"), frame["y"]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas])
def test_a_pipeline_in_a_search(make):
    x, y = sample()
    grid = {"vifselector__max_vif": [5, 50], "ridgeloo__lam": [1.0, "loocv"]}
    search = GridSearchCV(make_pipeline(VIFSelector(), RidgeLOO()), grid, cv=3, error_score="raise")
    selector, ridge = search.fit(make(x), y).best_estimator_
    kept = x.collin.prune(selector.max_vif)
    assert list(selector.get_feature_names_out()) == list(kept)
    table = kept.collin.ridge(y, ridge.lam)
    close([ridge.intercept_, *ridge.coef_], table["coef"])
    close(ridge.lam_, table["lam"].iloc[0])
    close(search.predict(make(x)), kept.collin.fit(y, ridge.lam).predict(x))


@costs_are_expected
def test_arrays_take_positions_and_the_target_can_decide():
    x, y = sample()
    x = x.drop(columns="g").to_numpy()
    assert VIFSelector(np.inf, keep=[0, 3]).fit(x).get_support().tolist() == [True, False, True, True]
    twins = np.column_stack([x[:, 0], x[:, 0] + 0.05 * y])
    assert VIFSelector(prefer="target").fit(
        twins, twins[:, 1] * 2 + 0.01 * x[:, 2]
    ).get_support().tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning", "ignore:X (has|does not have)")
@pytest.mark.parametrize(
    "name",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_the_selector_passes_the_checks_of_set_output_and_feature_names(name):
    getattr(estimator_checks, name)("VIFSelector", VIFSelector())


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("kind", [RidgeLOO, LogisticLOO, VIFSelector])
def test_column_names_are_checked(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


def test_a_float32_array_keeps_its_exact_dependency():
    x, y = sample()
    x = x.drop(columns="g").astype("float32").eval("total = x0 + x1")
    with pytest.warns(CollinWarning, match="x3 = x0 \\+ x1"):
        coef = RidgeLOO(lam=0).fit(x.to_numpy(), y).coef_
    close(coef, Ridge(1e-4).fit(x.astype(float) / x.std(ddof=0), y).coef_ / x.std(ddof=0), 1e-2)
    assert VIFSelector(np.inf).fit(x.to_numpy()).get_support().sum() == 3


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas])
def test_weights_groups_and_several_targets(make):
    x, y = sample()
    targets = np.column_stack([y, y + x["x2"] ** 2])
    weights, groups = 1 + np.arange(90) % 4, np.array(list("pqrst") * 18)
    ridge = RidgeLOO().fit(make(x), targets, sample_weight=weights, groups=groups)
    for i, target in enumerate(targets.T):
        fit = x.collin.fit(target, "loocv", weights=weights, groups=np.arange(90) % 5)
        close([ridge.intercept_[i], *ridge.coef_[i]], fit.coef["coef"])
        close(ridge.lam_[i], fit.coef["lam"].iloc[0])
        close(ridge.predict(make(x))[:, i], fit.predict(x))


def test_copies_of_rows_are_merged_only_in_a_wide_table_of_measurements():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(12, 20)), random.normal(size=12)
    close(RidgeLOO().fit(np.tile(x, (2, 1)), np.tile(y, 2)).lam_, 2 * RidgeLOO().fit(x, y).lam_, 1e-6)
    levels = np.arange(60) % 4
    with pytest.warns(CollinWarning, match="exactly dependent"):
        close(RidgeLOO().fit(np.eye(4)[levels], levels + 1).predict(np.eye(4)), [1, 2, 3, 4])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas])
def test_the_classifier_equals_logistic_regression_at_its_lambda(make):
    x, y = sample()
    x, labels = x.drop(columns="g"), np.where(y + 3 * np.sin(np.arange(90)) > y.median(), "yes", "no")
    model = LogisticLOO().fit(make(x), labels)
    peer = make_pipeline(
        StandardScaler(), LogisticRegression(C=1 / model.lam_, solver="newton-cholesky", tol=1e-12)
    )
    peer.fit(x, labels)
    close(model.coef_, peer[1].coef_ / peer[0].scale_, 1e-7)
    close(model.predict_proba(make(x)), peer.predict_proba(x), 1e-7)
    close(model.decision_function(make(x * 1000)), peer.decision_function(x * 1000), 1e-7)
    assert model.predict(make(x)).tolist() == peer.predict(x).tolist()
    with pytest.raises(CollinError, match="missing value in 1 of its rows"):
        model.predict(make(x.assign(x0=x["x0"].mask(x.index == 3))))


def test_integer_names_are_matched_by_name():
    x = sample()[0].drop(columns="g").set_axis([10, 11, 12, 13], axis=1)
    selector = VIFSelector(np.inf, keep=[13]).fit(x)
    pd.testing.assert_frame_equal(selector.transform(x[[13, 12, 11, 10]]), selector.transform(x))
    with pytest.raises(ValueError, match="lacks 10"):
        selector.transform(x.rename(columns={10: 14}))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas, pd.DataFrame.to_numpy])
def test_the_selector_takes_gaps_and_text(make):
    x = sample()[0].astype({"g": str}).assign(h=lambda df: df["g"] + "!")
    x.loc[4, "x2"] = np.nan
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        selector = VIFSelector(np.inf).fit(make(x))
    support = selector.get_support()
    assert (support[:4].sum(), support[4:].sum()) == (3, 1)
    assert selector.transform(make(x)).shape == (90, 4)


@costs_are_expected
def test_a_target_of_labels_can_decide():
    x, y = sample()
    labels = np.where(y > y.median(), "high", "low")
    selector = VIFSelector(2, prefer="target")
    expected = selector.fit(x, labels == "low").get_support().tolist()
    assert selector.fit(x, labels).get_support().tolist() == expected
    with pytest.raises(CollinError, match="3 labels"):
        selector.fit(x, x["g"].astype(str))


def test_max_loss_keeps_a_square_that_the_fit_needs():
    random = np.random.default_rng(0)
    x = random.uniform(0, 40, 300)[:, None] ** [1, 2]
    y = x @ [1, -0.02] + random.normal(size=300)
    assert VIFSelector().fit(x, y).get_support().sum() == 1
    with pytest.warns(CollinWarning, match="VIF"):
        assert VIFSelector(max_loss=0.02).fit(x, y).get_support().all()
    with pytest.raises(CollinError, match="max_loss= requires y"):
        VIFSelector(max_loss=0.02).fit(x)


@pytest.mark.filterwarnings("ignore:Without one row")
def test_a_class_of_one_row_gets_the_usual_lambda_and_a_warning():
    x = sample()[0].drop(columns="g")
    with pytest.warns(CollinWarning, match="single row"):
        assert LogisticLOO().fit(x, x.index == 7).lam_ == 1
