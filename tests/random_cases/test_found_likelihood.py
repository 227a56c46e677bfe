"""Faults of logistic and Poisson models that long runs have found, each as a small case."""

import pytest

from frame_collinear import CollinError

from .cases import Call, Case, Data, Model
from .judge import judge


def logistic(terms="x0", target="hit", **arguments):
    return Model(terms, target, family="binomial", **arguments)


FOUND = {
    "a separated level of tiny weight": Case(
        Data(552934, 24, 6, ("light_reference_level", "singletons")),
        logistic("x0 + C(h)", "share", weights="w"),
        (Call("glm"),),
        library="dask",
    ),
    "a separated level beside a far row and a near dependency": Case(
        Data(681883, 41, 3, ("heavy_tails", "near_dependence", "true_outlier")),
        logistic("x0 + x* + g", "outcome"),
        (Call("vif"),),
    ),
    "light rows that a first step throws far off": Case(
        Data(162490, 16, 4, ("explained_by_effects", "light_reference_level")),
        logistic("x0 + x1 + g + x0:g", weights="w"),
        (Call("dependencies"),),
    ),
    "a fold that holds a far row": Case(
        Data(256428, 41, 3, ("fill_value",)),
        logistic("center(x0) + center(x1) + x*", "share", groups="fold"),
        (Call("fit", {"lam": "loocv"}),),
    ),
    "a row without which a far row lets go of a slope": Case(
        Data(62279, 55, 5, ("true_outlier",)), logistic("x0 + x1 + x*"), (Call("fit"),)
    ),
    "a far row's deviance does not excuse the squared errors of the others": Case(
        Data(66037, 19, 6, ("fill_value", "heavy_tails")),
        logistic(weights="w"),
        (Call("loocv", {"lams": [0]}),),
    ),
    "a row that hardly moves, but without which a level is separated": Case(
        Data(69472, 30, 3, ("column_of_one_row", "nested_keys")),
        Model("x0 + C(many) + x0:C(many)", "count", weights="w", family="poisson"),
        (Call("loocv", {"lams": [0]}),),
    ),
    "a row that is predicted very badly costs no digits": Case(
        Data(344447, 24, 3, ("extreme_weights", "near_dependence")),
        logistic("x0 + x1 + x*", weights="w"),
        (Call("glm"),),
        switches=("short_blocks",),
    ),
    "the largest leverage is that of a row without working weight": Case(
        Data(725920, 20, 30, ("heavy_tails",)),
        logistic("x*", "share"),
        (Call("fit", {"lam": 0.028, "penalty": "equal"}),),
    ),
    "too few times are refused even where there is no fit": Case(
        Data(576598, 4, 3, ("shifted_copy",)),
        logistic(target="outcome", time="t"),
        (Call("select_lambda", {"penalty": "equal"}),),
    ),
    "a far row of leverage one is refitted, however little it seems to move": Case(
        Data(598803, 87, 6, ("fill_value",)),
        Model("x0 + I(x1 > 0)", "count", weights="w", family="poisson"),
        (Call("loocv", {"lams": [0]}),),
    ),
    "the degrees of freedom beside a far row of no weight": Case(
        Data(878613, 32, 3, ("exact_sum", "fill_value")),
        logistic("x0 + x*"),
        (Call("loocv", {"lams": [1700.0, 17.0], "scale": None}),),
    ),
    "light rows are all that keeps the others from separating": Case(
        Data(479904, 104, 8, ("constant_column", "level_in_one_fold", "light_reference_level")),
        logistic("g + x0 + x1 + x* + pos", weights="w", by="part"),
        (Call("vif"),),
    ),
    "a term of no working weight under a penalty that ties nothing": Case(
        Data(72760, 147, 8, ("extreme_weights", "shifted_part", "survey_weights")),
        logistic("x0 + C(many) + x0:C(many)", weights="w"),
        (Call("ridge", {"lam": 1.7e9, "penalty": {"x0": 0}}),),
    ),
    "the squared errors of large counts": Case(
        Data(381833, 103, 6),
        Model(target="count", intercept=False, weights="w", family="poisson", offset="log(pos)"),
        (Call("loocv", {"lams": [2.2], "penalty": {"x0": 0}, "scale": "minmax"}),),
    ),
    "a perfect fit has no robust errors": Case(
        Data(255427, 6, 4),
        Model("scale(x0) + scale(x1) + g", "count", family="poisson"),
        (Call("glm", {"cov": "hc1"}),),
    ),
    "a fold with a far row, beside a component under a heavy penalty": Case(
        Data(988864, 96, 6, ("exact_sum", "fill_value")),
        Model("center(x0) + center(x1) + center(x0):center(x1)", "count", family="poisson", groups="fold"),
        (Call("loocv", {"lams": [6.8e6], "scale": None}),),
    ),
    "a fold that holds most of the curvature of some direction": Case(
        Data(782174, 108, 3, ("heavy_tails",)),
        Model("poly(x0, 2) + x1 + x*", "count", weights="w", family="poisson", by="part", groups="fold"),
        (Call("loocv"),),
    ),
    "a dependency that is exact within the rounding of a row without working weight": Case(
        Data(340957, 51, 3, ("float32", "near_dependence", "true_outlier")),
        logistic("x0 + x1 + x*", "share"),
        (Call("glm"), Call("ridge", {"lam": 0})),
    ),
    "a light reference level beside large means, in rows that are read again": Case(
        Data(818172, 85, 7, ("large_means", "light_reference_level", "nested_keys")),
        Model("g + x1 + g:x0", "count", weights="w", family="poisson"),
        (Call("glm"),),
        switches=("rows_read_again",),
    ),
    "a term that is in a dependency only through a row without working weight": Case(
        Data(337116, 91, 5, ("float32", "large_means", "true_outlier")),
        logistic("center(x0) + center(x1) + center(x0):center(x1)", "share", weights="w"),
        (Call("ridge", {"lam": 0}),),
    ),
    "light rows that rounding keeps moving": Case(
        Data(182930, 21, 14, ("light_reference_level", "repeated_rows")),
        Model("x*", "count", weights="w", family="poisson"),
        (Call("glm"),),
        switches=("rows_read_again",),
    ),
}


@pytest.mark.parametrize("name", FOUND)
def test_a_fault_that_was_found_stays_mended(name):
    verdict = judge(FOUND[name])
    assert not verdict.faults
    assert not verdict.counts["calls at a threshold"]


def test_a_refit_without_a_far_row_is_found_beside_a_near_dependency():
    frame = Data(463749, 47, 4, ("fill_value", "near_dependence", "repeated_rows")).frame()
    model = frame.collin.model("count ~ x0 + x1 + x2 + x3 + g", family="poisson", weights="w")
    # The refit gives the far row a rate that overflows.
    assert model.loocv(lams=[0], penalty="equal")["deviance"].iloc[0] > 1e100


def test_a_constant_target_has_no_held_out_loss_and_so_gets_the_largest_lambda():
    frame = Data(5, 5, 3).frame().assign(count=7)
    chosen = frame.collin.model("count ~ x0", family="poisson").select_lambda().loc["loocv"]
    assert chosen[["lam", "deviance", "mse"]].tolist() == [float("inf"), 0.0, 0.0]


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
def test_light_rows_can_put_the_best_lambda_above_the_default_grid():
    frame = Data(124420, 21, 29, ("light_reference_level",)).frame().query("part == 1")
    model = frame.collin.model(**logistic("x1 + x*", weights="w").arguments(frame))
    # Real refits give 13.44 at the top of the grid, and 13.01 at ten times that lambda.
    assert model.fit(lam="loocv", penalty="equal", scale="minmax").stats.loc["loo_deviance", "value"] < 13.02


def test_separation_within_the_levels_of_a_column_with_a_large_mean_is_named():
    frame = Data(302982, 48, 6, ("large_means", "repeated_rows")).frame()
    with pytest.raises(CollinError, match="There is separation"):
        frame.collin.glm("hit ~ 0 + x0 + C(many) + x0:C(many)", "binomial")
