"""Fill values such as -999999999 that were left in the data, against refits in 80 digits."""

import mpmath
import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinWarning
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close

pytestmark = pytest.mark.filterwarnings("ignore:The best of these")


def exact_held_out(x, y, lam, groups=None):
    groups, errors = np.arange(len(y)) if groups is None else groups, np.empty(len(y))
    for out in (groups == group for group in np.unique(groups)):
        coef = oracles.exact_ridge(x[~out], y[~out], lam)
        errors[out] = y[out] - coef[0] - x[out] @ coef[1:]
    return errors


@pytest.mark.parametrize(
    ("columns", "outlier"), [(["x1"], 1e20), (["x0", "x1"], -999_999_999.0), (["x0", "x1", "x2", "y"], 1e9)]
)
def test_a_row_with_far_outliers_is_refitted(lib, columns, outlier):
    frame = correlated(16, 3)
    frame.loc[4, columns] = outlier
    (x, y), calls = split(frame), lib(frame)
    errors = np.array([exact_held_out(x, y, lam) for lam in (0, 1)])
    close(calls.loocv("y", [0, 1], scale=None)["mse"], np.mean(errors**2, axis=1))
    row = calls.residuals("y", 1, scale=None).iloc[4]
    close(row[["loo_resid", "loo_fitted"]], [errors[1, 4], y[4] - errors[1, 4]])
    for lam in (0, 1):
        alone = [np.mean(exact_held_out(np.delete(x, j, 1), x[:, j], lam) ** 2) for j in range(3)]
        close(calls.loocv(lams=lam, columns=["x0", "x1", "x2"], scale=None)["mse"], alone, 1e-7)


@pytest.mark.parametrize("penalty", [None, "equal", "difference", {"x1": 0}])
@pytest.mark.parametrize("groups", [None, np.arange(24) // 3])
def test_refits_keep_the_weights_the_scales_and_the_penalty(each, penalty, groups):
    frame, w = correlated(24, 3), np.linspace(0.5, 2, 24)
    frame.loc[4, "x1"] = 1e6
    x, y = split(frame)
    roots = {"equal": (np.eye(3) - 1 / 3) / 3**0.5, "difference": np.diff(np.eye(3), axis=0), None: np.eye(3)}
    root = np.diag([1.0, 0, 1]) if isinstance(penalty, dict) else roots[penalty]
    table = each(frame).loocv("y", [0, 1e-9, 1, np.inf], groups, weights=w, penalty=penalty, scale="std")
    options = {"divisors": oracles.scales(x, w), "root": root}
    close(table["mse"], [oracles.held_out_mse(x, y, lam, w, groups, **options) for lam in table.index])


@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize("outlier", [1e5, -999_999_999.0, 1e20])
def test_a_group_with_a_far_outlier_is_refitted(lib, outlier, size):
    frame, groups = correlated(36, 3), np.arange(36) // size
    frame.loc[4, "x1"], frame.loc[30, "x2"] = outlier, outlier / 3
    table = lib(frame).loocv("y", [0, 1e-3, 10], groups, scale=None)
    close(
        table["mse"], [np.mean(exact_held_out(*split(frame), lam, groups) ** 2) for lam in table.index], 1e-10
    )


@pytest.mark.parametrize("outlier", [1e4, 1e6, 1e9])
def test_a_group_with_a_far_outlier_in_a_wide_design(lib, outlier):
    frame, groups = correlated(9, 12), np.arange(9) % 3
    frame.loc[4, "x1"] = outlier
    table = lib(frame).loocv("y", [1e-3, 10], groups, scale=None)
    close(table["mse"], [np.mean(exact_held_out(*split(frame), lam, groups) ** 2) for lam in table.index])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.filterwarnings("ignore:With intercept=False")
def test_a_far_outlier_among_many_groups_with_their_own_levels(each, intercept):
    frame, groups, w = correlated(160, 2), np.arange(160) // 4, np.linspace(1, 3, 160)
    frame.loc[9, "x1"] = 1e9
    frame = frame.join(pd.get_dummies(groups, prefix="own", dtype=float, drop_first=intercept))
    x, y = split(frame)
    with pytest.warns(CollinWarning, match="cannot predict 0, 1, 2, 3"):
        table = each(frame).loocv("y", [0, 0.1], groups, weights=w, scale=None, intercept=intercept)
    errors = np.empty(160)
    for out in (groups == group for group in range(40)):  # QR, which a large column does no harm
        design = np.column_stack([np.ones(160)] * intercept + [x])
        stacked = np.vstack(
            [design * np.sqrt(w * ~out)[:, None], 0.1**0.5 * np.eye(len(design.T))[intercept:]]
        )
        q, r = np.linalg.qr(stacked)
        errors[out] = y[out] - design[out] @ np.linalg.solve(r, q[:160].T @ (y * np.sqrt(w * ~out)))
    close(table["mse"], [np.nan, np.average(errors**2, weights=w)])


@pytest.mark.parametrize("outlier", [9_999_999.0, 1e15])
def test_a_far_outlier_within_fixed_effects_is_refitted(each, outlier):
    frame = correlated(60, 2).assign(f=np.arange(60) % 4)
    frame.loc[0, "x0"] = outlier
    absorbed, dummies = each(frame), frame.collin.model("y ~ x0 + x1 + C(f)")
    options = {"scale": None, "penalty": {"f": 0}}
    table = absorbed.loocv("y ~ x0 + x1 | f", [0, 1], scale=None)
    close(table["mse"], dummies.loocv(lams=[0, 1], **options)["mse"])
    row = absorbed.residuals("y ~ x0 + x1 | f", 1, scale=None).iloc[0]
    close(row["loo_resid"], dummies.residuals(lam=1, **options)["loo_resid"].iloc[0])


def test_a_term_that_the_effects_explain_has_no_se_and_no_vif(each):
    frame = correlated(60, 1).assign(i=np.arange(60) // 6, t=np.arange(60) % 6)
    frame["age"] = frame["i"] ** 2 + frame["t"]
    with pytest.warns(CollinWarning, match="explain 'age' completely"):
        table = each(frame).ridge("y ~ x0 + age | i + t", 1)
    close(table.loc["age", ["coef", "se", "vif"]], [0, np.nan, np.nan])
    close(table.loc["x0"], frame.collin.ridge("y ~ x0 | i + t", 1).loc["x0"])


def test_a_held_out_group_keeps_its_digits_beside_a_far_outlier(each):
    frame, groups = correlated(24, 3), np.arange(24) // 4
    frame.loc[5, "x1"] = 1e15
    rows = each(frame).residuals("y", 1, groups=groups, scale=None)
    close(rows["loo_resid"][4:8], exact_held_out(*split(frame), 1, groups)[4:8])


@pytest.mark.parametrize("penalty", [None, {"own": 3.0}, "equal", "difference", np.diag([1.0, 2, 3, 4])])
def test_a_row_with_a_term_of_its_own_beside_a_weak_component(penalty):
    frame = correlated(14, 2)
    frame.insert(2, "twin", frame["x0"] + 1e-6 * np.random.default_rng(5).normal(size=14))
    frame.insert(3, "own", (frame.index == 3) * 1.0)
    x, y = split(frame)
    # Without row 3 the term `own` is zero, so the penalty alone sets its coefficient. Put that in its place.
    if isinstance(penalty, str):
        differences = np.diff(np.eye(4), axis=0)
        matrix = (np.eye(4) - 1 / 4) / 4 if penalty == "equal" else differences.T @ differences
    else:
        matrix = np.eye(4)  # a diagonal penalty sets it to zero
    slopes = oracles.exact_ridge(np.delete(x[:, :3], 3, 0), np.delete(y, 3))
    expected = y[3] - slopes[0] - (x[3, :3] - matrix[3, :3] / matrix[3, 3]) @ slopes[1:]
    found = frame.collin.residuals("y", 1e-24, penalty=penalty, scale=None)["loo_resid"].iloc[3]
    close(found, expected, 1e-6)


@pytest.mark.parametrize("outlier", [1e4, 1e8])
def test_a_row_with_a_far_outlier_in_a_wide_design(lib, outlier):
    frame = correlated(7, 9)
    frame.loc[4, ["x1", "x2"]] = outlier
    table = lib(frame).loocv("y", [1e-3, 10], scale=None)
    close(table["mse"], [np.mean(exact_held_out(*split(frame), lam) ** 2) for lam in table.index], 1e-10)


@pytest.mark.parametrize("penalty", ["equal", "difference", np.diag([1.0, 2, 3, 4]) + 1])
def test_a_penalty_ties_columns_of_very_unlike_size(penalty):
    frame = correlated(30, 4) * [1e-6, 1e9, 1, 1e4, 1]
    x, y = split(frame)
    steps = np.diff(np.eye(4), axis=0)
    named = {"equal": (np.eye(4) - 1 / 4) / 4, "difference": steps.T @ steps}
    matrix = named[penalty] if isinstance(penalty, str) else penalty
    for lam in (1e-12, 1.0, 1e12):
        with mpmath.workdps(80):
            gram = oracles.exact_gram(np.column_stack([x, y]))
            system = gram[:5, :5] + lam * mpmath.matrix(np.pad(matrix, (1, 0)).tolist())
            expected = np.array(mpmath.lu_solve(system, gram[:5, 5]).tolist(), dtype=float)[:, 0]
        found = frame.collin.ridge("y", lam, penalty=penalty, scale=None)["coef"].to_numpy()
        oracles.near(found[0] + x @ found[1:], expected[0] + x @ expected[1:], 1e-10)
        oracles.near(found, expected)


def _float32_frame(cause):
    """x1 is unrelated to x0, except in a filled row or in the two rows that hold nearly all of the weight."""
    frame = correlated(40, 3).assign(w=1.0, g=np.arange(40) % 4)
    if cause == "fill value":
        frame.loc[4, ["x0", "x1"]] = 1e9
    else:
        frame.loc[2:, "w"] = 1e-15
    return frame.astype({"x0": "float32", "x1": "float32", "x2": "float32"})


@pytest.mark.parametrize("cause", ["fill value", "weights"])
def test_a_few_rows_do_not_make_float32_columns_dependent(lib, cause):
    frame = _float32_frame(cause)
    with mpmath.workdps(80):
        rows = mpmath.matrix(frame.assign(one=1.0)[["one", "x0", "x1", "x2", "y"]].to_numpy(float).tolist())
        gram = rows.T * mpmath.diag(frame["w"].tolist()) * rows
        expected = np.array(mpmath.lu_solve(gram[:4, :4], gram[:4, 4]).tolist(), dtype=float)[:, 0]
    close(lib(frame).ols("y ~ x0 + x1 + x2", weights="w")["coef"], expected, 1e-6)


def test_a_fill_value_does_not_make_a_float32_fit_perfect():
    frame = correlated(40, 3)
    frame.loc[4, ["x0", "y"]] = 1e10
    frame = frame.astype("float32")
    close(frame.collin.ols("y")["se"], frame.astype(float).collin.ols("y")["se"])
    assert frame.collin.ols("y")["se"].all()


@pytest.mark.parametrize("effects", ["", " | g"])
def test_a_real_float32_dependency_stays_beside_a_false_one(effects):
    frame = _float32_frame("fill value").assign(kelvin=lambda frame: frame["x2"] + np.float32(273.15))
    with pytest.warns(CollinWarning, match="kelvin = "):
        table = frame.collin.ols(f"y ~ x0 + x1 + x2 + kelvin{effects}")
    assert np.isinf(table["vif"]).tolist()[-4:] == [False, False, True, True]
