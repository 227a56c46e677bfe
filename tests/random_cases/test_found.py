"""Faults that long runs have found, each as the small case that it shrank to."""

from math import inf

import pytest

from .cases import Call, Case, Data, Model

FOUND = {
    "a level of one row in an ill-conditioned design": Case(
        Data(386700, 11, 3, ("large_means", "rare_level")),
        Model("x0 + x1 + g + x0:g"),
        (Call("residuals", {"lam": 1e-12}),),
    ),
    "a large mean is no reason to refuse a penalty": Case(
        Data(599489, 12, 3, ("large_means",)), Model("x0 + x1 + g + x0:g"), (Call("compare"),)
    ),
    "no model has a held-out error": Case(
        Data(827929, 36, 3), Model(absorb=("f", "t"), by="part"), (Call("compare"),)
    ),
    "auxiliary regressions count the fixed effects": Case(
        Data(452651, 51, 5), Model("C(many)", absorb=("f",)), (Call("auxiliary", {"index": 5}),)
    ),
    "a level whose rows are all singletons has no term": Case(
        Data(143453, 66, 3),
        Model("C(many)", absorb=("f",), by="part"),
        (Call("ridge", {"lam": 0.024}),),
        switches=("codes",),
    ),
    "an empty cell has a coefficient of exactly zero": Case(
        Data(334286, 23, 5), Model("x0 + g + C(h) + g:C(h)"), (Call("ols", {"singular": "minnorm"}),)
    ),
    "a separated training fold has no deviance": Case(
        Data(902095, 7, 3, ("explained_by_effects", "shifted_part")),
        Model(target="share", family="binomial", groups="fold"),
        (Call("select_lambda", {"penalty": "difference"}),),
    ),
    "an outlier under a square is no separation": Case(
        Data(72696, 10, 37, ("true_outlier",)),
        Model("x0 + I(x0 ** 2) + log(pos)", "count", family="poisson"),
        (Call("glm"),),
    ),
    "an unchanged frame has not changed": Case(
        Data(845408, 5, 4, ("gaps_in_keys",)),
        Model("g", intercept=False, by="part"),
        (Call("auxiliary", {"index": 5}), Call("ridge")),
        switches=("codes",),
    ),
    "the report takes crossed effects": Case(Data(403133, 12, 3), Model(absorb=("f:s",)), (Call("report"),)),
    "the recipe's error is that of its printed lambda": Case(
        Data(650763, 12, 34, ("true_outlier",)), Model(), (Call("report"),)
    ),
    "a minimum far below the spectrum": Case(
        Data(949817, 56, 3, ("column_of_one_row", "true_outlier")),
        Model("x0 + x1 + x*"),
        (Call("select_lambda"),),
    ),
    "the measures of a row beside an outlier": Case(
        Data(295091, 12, 3, ("true_outlier",)),
        Model("x0 + x1 + x0:x1"),
        (Call("influence", {"dfbetas": True}), Call("sensitivity"), Call("ols", {"cov": "hc3"})),
    ),
    "the residual of an outlier": Case(
        Data(627368, 22, 3, ("fill_value", "survey_weights")),
        Model("x0 + x1 + x0:x1", weights="w"),
        (Call("residuals", {"lam": 0.028}),),
    ),
    "each degree of a polynomial has its own rounding": Case(
        Data(352430, 70, 3, ("true_outlier",)), Model("poly(x0, 2)"), (Call("ols", {"cluster": "h"}),)
    ),
    "the reach beyond a dependency in unlike units": Case(
        Data(101880, 12, 7, ("exact_sum", "odd_units")),
        Model("x0 + x1 + x*"),
        (Call("fit", {"lam": 0.00025, "penalty": "equal"}),),
    ),
    "each column of a wide frame from the others": Case(
        Data(69402, 12, 39, ("extreme_weights",)),
        Model("x*", bound=False, weights="w"),
        (Call("loocv_of_columns", {"lams": 700.0}),),
    ),
    "a row that the fixed effects fit exactly": Case(
        Data(47642, 11, 16), Model(absorb=("t", "s")), (Call("influence", {"top": None}),)
    ),
    "coded terms that the fixed effects explain": Case(
        Data(939799, 148, 9, ("distinct_times", "unconnected_blocks")),
        Model("x0 + C(many) + x0:C(many)", absorb=("f", "t", "s"), by="part"),
        (Call("ols"),),
        switches=("gram_pass",),
    ),
    "prune says when it leaves an exact dependency": Case(
        Data(236131, 16, 27),
        Model("x0 + x*"),
        (Call("prune", {"max_vif": inf, "prefer": ["x1", "x0"], "max_loss": 0.02}),),
    ),
    "clustered errors beside a light level and a near dependency": Case(
        Data(871077, 18, 3, ("light_reference_level", "near_dependence")),
        Model("x0 + x1 + x* + g", weights="w"),
        (Call("ols", {"cluster": "c"}),),
    ),
    "small residuals of light rows are no rounding": Case(
        Data(56512, 48, 4, ("light_reference_level", "true_outlier")),
        Model("x0 + x* + C(h)", weights="w"),
        (Call("ols", {"cov": "hc3"}),),
    ),
    "an interval is missing with its standard error": Case(
        Data(337085, 24, 4, ("exact_sum", "large_means", "near_dependence")),
        Model("x0 + C(many) + x0:C(many)", target="hit"),
        (Call("ols", {"cov": "hc0"}),),
    ),
    "an outlier that is fitted well": Case(
        Data(895929, 151, 4, ("shifted_part", "true_outlier")),
        Model("x0 + x*", weights="w", absorb=("s",)),
        (Call("loocv"),),
    ),
    "rows of leverage one beside a fill value": Case(
        Data(40739, 7, 3, ("fill_value",)),
        Model("x0 + x1 + g + x0:g", weights="w", absorb=("f",), by="part"),
        (Call("loocv"),),
    ),
    "each column from the others when most rows are light": Case(
        Data(111091, 5, 4, ("level_in_one_fold", "light_reference_level")),
        Model("center(x0) + center(x1) + x*", bound=False, weights="w"),
        (Call("loocv_of_columns"),),
    ),
    "a leverage of one in an ill-conditioned design": Case(
        Data(217288, 12, 27, ("near_dependence", "true_outlier")),
        Model("g + x0 + x1 + x*"),
        (Call("influence"),),
    ),
    "the prediction of an outlier in the target": Case(
        Data(979902, 54, 3, ("near_dependence", "outlier_in_target")),
        Model("x0 + x1 + x*"),
        (Call("residuals"),),
    ),
    "the fitted value of an outlier": Case(
        Data(314190, 12, 3, ("true_outlier",)),
        Model("x0 + x1 + g + x0:g", target="hit"),
        (Call("residuals"),),
    ),
    "the elasticity to a row of leverage one": Case(
        Data(716134, 34, 4, ("light_reference_level",)),
        Model("C(h)", weights="w", by="part"),
        (Call("sensitivity"),),
    ),
    "the shares of a wide design with a fill value": Case(
        Data(593138, 11, 4, ("fill_value",)), Model("x0 + x* + g", by="part"), (Call("importance"),)
    ),
    "the share of a float32 copy": Case(
        Data(197029, 12, 3, ("float32", "large_means", "perfect_fit", "shifted_copy")),
        Model("x0 + x1"),
        (Call("importance"),),
    ),
    "an equation whose terms cancel has no false member": Case(
        Data(633060, 9, 25, ("true_outlier",)), Model("x0 + x1 + g + x0:g", absorb=("f",)), (Call("vdp"),)
    ),
    "effects that only light rows link": Case(
        Data(822643, 19, 3, ("light_reference_level",)),
        Model(weights="w", absorb=("t", "s")),
        (Call("report"),),
    ),
    "rows of leverage one under effects and light weights": Case(
        Data(617776, 27, 4, ("light_reference_level",)),
        Model("C(h)", weights="w", absorb=("f", "t"), by="part"),
        (Call("loocv"),),
    ),
    "a heavy row whose only partner is light": Case(
        Data(822357, 28, 3, ("light_reference_level", "small_parts")),
        Model("factor(h)", weights="w", absorb=("t:s",), by="part"),
        (Call("compare"),),
    ),
    "prune warns when an exact drop costs ridge much": Case(
        Data(156070, 4, 4), Model("g + x1 + x*"), (Call("prune"),)
    ),
    "a float32 copy in a wide design": Case(
        Data(672747, 12, 37, ("float32", "shifted_copy")), Model("x0 + x1 + x*"), (Call("ridge_path"),)
    ),
    "a float32 copy that only centring makes exact": Case(
        Data(378509, 12, 3, ("float32", "shifted_copy")),
        Model("x0 + x1 + x0:x1", intercept=False),
        (Call("vdp", {"center": True}),),
    ),
    "a penalty on differences in unlike units": Case(
        Data(326212, 23, 3, ("odd_units",)),
        Model("center(x0) + center(x1) + center(x0):center(x1)"),
        (Call("residuals", {"penalty": "difference"}),),
    ),
    "a narrow dip of the error": Case(
        Data(488455, 6, 3, ("true_outlier",)),
        Model("g + x0 + x1 + x* + pos"),
        (Call("prune_steps", {"prefer": ["x1", "x0"]}),),
    ),
    "a joint test that rests on light rows": Case(
        Data(372197, 21, 4, ("light_reference_level",)),
        Model("x0 + C(many) + x0:C(many)", weights="w"),
        (Call("joint", {"cluster": "c"}),),
    ),
    "a wrong term where no group has an answer": Case(
        Data(411766, 4, 3, ("gaps", "small_parts")),
        Model(by="part"),
        (Call("contrast", {"of": ["`x0` + `C(h, ref=1)`"]}),),
    ),
    "two reasons to refuse at once": Case(
        Data(963472, 5, 3, ("small_parts",)),
        Model(absorb=("s",), by="part", groups="fold"),
        (Call("select_lambda"),),
    ),
    "coded terms where only light rows link the effects": Case(
        Data(946377, 11, 3, ("light_reference_level",)),
        Model("g", weights="w", absorb=("f", "s")),
        (Call("ols", {"cov": "hc1"}),),
        switches=("codes",),
    ),
    "a fitted value of leverage one when groups are held out": Case(
        Data(288320, 8, 3, ("near_dependence", "outlier_in_target")),
        Model("x0 + x1 + x* + C(h)", groups="fold"),
        (Call("residuals"),),
    ),
    "held-out groups beside a fill value and an outlier": Case(
        Data(690209, 18, 3, ("column_of_one_row", "fill_value", "outlier_in_target")),
        Model("x0 + x*", groups="fold"),
        (Call("residuals"),),
    ),
    "the intercept of least norm beside an outlier": Case(
        Data(956179, 115, 5, ("true_outlier",)),
        Model("x0 + C(many) + x0:C(many)", weights="w", by="part"),
        (Call("ols", {"singular": "minnorm"}),),
    ),
    "a lone level in the place of the intercept": Case(
        Data(209177, 18, 6), Model("C(h)", intercept=False, by="part"), (Call("summary"),)
    ),
    "a joint test of terms that nearly depend within the effects": Case(
        Data(615015, 128, 3, ("explained_by_effects", "heavy_tails", "near_dependence")),
        Model("x0 + x* + C(many)", absorb=("f", "t")),
        (Call("joint"),),
    ),
    "each column from the others beside an outlier under a polynomial": Case(
        Data(52955, 17, 3, ("true_outlier",)),
        Model("poly(x0, 2) + x*", bound=False),
        (Call("loocv_of_columns", {"lams": 230.0}),),
    ),
    "a constant column has no rounding under a penalty": Case(
        Data(127040, 12, 3, ("explained_by_effects", "fill_value", "float32")),
        Model("x0 + x1", absorb=("f",)),
        (Call("select_lambda", {"penalty": "equal", "scale": "minmax"}),),
    ),
    "a refit has no rounding from the outlier that it leaves out": Case(
        Data(664993, 12, 3, ("fill_value", "near_dependence", "odd_units")),
        Model("x0 + x1 + x*"),
        (Call("loocv"),),
    ),
    "hc3 of least norm where most rows are light": Case(
        Data(192887, 17, 8, ("light_reference_level", "shifted_copy")),
        Model("x0 + x1 + x*", weights="w", by="part"),
        (Call("ols", {"singular": "minnorm", "cov": "hc3"}),),
    ),
    "another term is missing where the first are barely independent": Case(
        Data(728480, 38, 6, ("declared_levels", "light_reference_level")),
        Model("x* + g", weights="w", absorb=("f",), by="part"),
        (Call("ols"),),
    ),
    "a group that lacks the first level in the place of the intercept": Case(
        Data(275475, 22, 3),
        Model("x0 + g + C(h) + g:C(h)", intercept=False, by="part"),
        (Call("vdp", {"center": True}),),
    ),
    "a light outlier does not set the rounding of a polynomial": Case(
        Data(109024, 32, 5, ("float32", "light_reference_level", "true_outlier")),
        Model("poly(x0, 2) + x1 + x*", weights="w", time="t"),
        (Call("loocv"),),
    ),
    "a free term that fits the target perfectly": Case(
        Data(953271, 7, 3, ("heavy_tails", "perfect_fit")),
        Model("x0 + x1"),
        (Call("fit", {"lam": 0.0091, "penalty": {"x0": 0}}),),
    ),
    "a coded term that varies only in light rows": Case(
        Data(922478, 34, 5, ("light_reference_level", "perfect_fit")),
        Model("g + x0 + x*", weights="w", absorb=("f", "t")),
        (Call("compare", {"scale": "minmax"}),),
        switches=("codes",),
    ),
    "a coded dummy that is nearly all ones": Case(
        Data(746156, 20, 6, ("light_reference_level", "rare_level")),
        Model("g + x1 + g:x0", weights="w"),
        (Call("ols"),),
        switches=("codes",),
    ),
    "the penalised residual of a fill value": Case(
        Data(289885, 12, 3, ("fill_value",)),
        Model("center(x0) + center(x1) + center(x0):center(x1)"),
        (Call("residuals", {"lam": 0.00029, "scale": None}),),
    ),
    "the least norm beside a float32 copy": Case(
        Data(684668, 28, 3, ("float32", "outlier_in_target", "shifted_copy")),
        Model("x0 + x1"),
        (Call("ols", {"singular": "minnorm"}),),
    ),
    "other pivots where the first terms are barely independent": Case(
        Data(724203, 24, 4, ("fill_value",)),
        Model("x0 + C(many) + x0:C(many)", by="part"),
        (Call("dependencies"),),
    ),
    "a small float32 part does not set the rounding of a difference": Case(
        Data(319551, 12, 3, ("fill_value", "float32", "odd_units")),
        Model("x0 + I(x0 - x1)"),
        (Call("importance"),),
    ),
    "ridge by group where most rows are light": Case(
        Data(752545, 12, 5, ("light_reference_level",)), Model("x*", weights="w", by="part"), (Call("ridge"),)
    ),
    "influence where the first terms are barely independent": Case(
        Data(335107, 23, 3, ("fill_value",)),
        Model("x0 + C(many) + x0:C(many)", by="part"),
        (Call("influence"),),
    ),
    "a refit keeps the dependent terms of the whole": Case(
        Data(156166, 24, 4, ("float32", "near_dependence", "true_outlier")),
        Model("x0 + x1 + x*"),
        (Call("ols", {"cov": "hc3"}),),
    ),
    "a wide design in unlike units under a penalty on differences": Case(
        Data(
            298804,
            16,
            18,
            ("column_of_one_row", "explained_by_effects", "odd_units", "repeated_rows", "singletons"),
        ),
        Model("x0 + x1 + x* + C(h)", target="I(y - y2)", by="part"),
        (Call("ridge_path", {"penalty": "difference"}),),
    ),
    "the bottom of a dip that is far lower than its sides": Case(
        Data(58490, 20, 5, ("true_outlier",)),
        Model("g + x0 + x*", by="part"),
        (Call("prune_steps", {"max_vif": 2, "max_loss": 0.02}),),
    ),
    "a copy of a free term has no coefficient": Case(
        Data(267833, 29, 6, ("gaps", "shifted_copy")),
        Model("x0 + x1 + x*", by="part"),
        (Call("ridge_path", {"penalty": {"x0": 0}}),),
    ),
    "a target of zeros with an offset is not constant": Case(
        Data(982791, 9, 4, ("dummy_of_a_level",)),
        Model(target="hit", intercept=False, offset="log(pos)", by="part"),
        (Call("loocv"),),
    ),
    "a polynomial beside a fill value has the rounding of its powers": Case(
        Data(826031, 37, 4, ("exact_sum", "fill_value")),
        Model("poly(x0, 2) + x1 + x*", by="part"),
        (Call("select_lambda"),),
    ),
    "the same polynomial with weights": Case(
        Data(848653, 12, 3, ("extreme_weights", "fill_value", "shifted_copy")),
        Model("poly(x0, 2) + x1", weights="w"),
        (Call("vif"),),
    ),
    "each group has the rounding of its own polynomial": Case(
        Data(454101, 29, 3, ("large_means", "true_outlier")),
        Model("poly(x0, 2)", by="part"),
        (Call("influence"),),
    ),
    "a dependency of two terms in a wide design with huge coefficients": Case(
        Data(709684, 28, 6, ("large_means",)), Model("x0 + x1 + g + x0:g", by="part"), (Call("ridge_path"),)
    ),
    "the least norm in such a design": Case(
        Data(333450, 18, 23, ("large_means",)),
        Model("x0 + x1 + g + x0:g", target="y2", by="part"),
        (Call("ols", {"singular": "minnorm"}),),
    ),
    "a large mean without an intercept or a scale": Case(
        Data(866155, 46, 3, ("large_means",)),
        Model("x0 + x1 + x*", intercept=False),
        (Call("residuals", {"scale": None}),),
    ),
    "a level of one row under a penalty that ties unlike units": Case(
        Data(829659, 55, 6, ("integers", "odd_units")),
        Model("x0 + C(many) + x0:C(many)", intercept=False),
        (Call("loocv", {"penalty": "equal"}),),
        switches=("preconditioned",),
    ),
    "a free term with a large mean that fits the target perfectly": Case(
        Data(318691, 12, 3, ("large_means", "perfect_fit")),
        Model("x0 + pos"),
        (Call("fit", {"lam": 10.0, "penalty": {"x0": 0}}),),
    ),
    "a float32 outlier makes no dependency within fixed effects": Case(
        Data(895929, 151, 4, ("float32", "near_dependence", "true_outlier")),
        Model("x0 + x1 + x*", absorb=("f", "s")),
        (Call("loocv", {"penalty": "difference"}),),
    ),
    "an equation that needs one of two terms, each needless beside the other": Case(
        Data(369894, 35, 9, ("large_means", "light_reference_level", "shifted_copy")),
        Model("x0 + x1 + x* + g", weights="w", time="t"),
        (Call("fit"),),
    ),
    "a leverage of exactly one in a square design": Case(
        Data(409133, 11, 6, ("near_dependence", "rare_level")),
        Model("g + x0 + x1 + x* + pos"),
        (Call("residuals"),),
    ),
    "a condition number that only light rows give": Case(
        Data(198733, 20, 3, ("large_means", "light_reference_level", "shifted_copy", "small_parts")),
        Model("x0 + x1 + x*", intercept=False, weights="w", by="part"),
        (Call("summary"),),
    ),
    "the reach of a new row in a wide design of unlike units": Case(
        Data(207151, 8, 14, ("explained_by_effects", "integers", "odd_units")),
        Model("x0 + x1 + x*"),
        (Call("fit", {"lam": 0.0002, "penalty": "equal"}),),
    ),
    "residuals that only the light rows of a float32 target have": Case(
        Data(455558, 21, 4, ("float32", "light_reference_level", "true_outlier")),
        Model("g + x0 + x* + pos", weights="w", absorb=("f", "t")),
        (Call("residuals"),),
    ),
    "a float32 difference that is constant beside an outlier": Case(
        Data(341638, 12, 3, ("float32", "shifted_copy", "true_outlier")), Model("I(x0 - x1)"), (Call("ols"),)
    ),
    "a float32 difference beside an outlier in another group": Case(
        Data(910226, 12, 3, ("float32", "odd_units", "shifted_copy", "true_outlier")),
        Model("x0 + I(x0 - x1)", by="part"),
        (Call("ols"),),
    ),
    "a computed float32 target whose residuals are in light rows": Case(
        Data(59505, 6, 13, ("float32", "light_reference_level", "true_outlier")),
        Model(target="y - y2", weights="w"),
        (Call("fit"),),
    ),
    "a set of terms on the threshold of rank": Case(
        Data(162201, 19, 8, ("float32", "large_means", "light_reference_level")),
        Model("x0 + x1 + g + x0:g", weights="w", by="part"),
        (Call("importance"),),
    ),
    "an outlier has no part in an equation among light levels": Case(
        Data(205740, 25, 6, ("declared_levels", "fill_value", "light_reference_level")),
        Model("x0 + g + C(h) + g:C(h)", weights="w", by="part"),
        (Call("joint", {"sets": {"first": ["x0"]}}),),
    ),
    "a shifted copy keeps its constant beside a product": Case(
        Data(25620, 9, 3, ("large_means", "shifted_copy")), Model("x0 + x1 + x0:x1"), (Call("ols"),)
    ),
    "a dependency of two terms in a wide design of unlike sizes": Case(
        Data(251912, 6, 3, ("light_reference_level",)),
        Model("scale(x0) + scale(x1) + g", intercept=False, weights="w", by="part"),
        (Call("ridge_path", {"penalty": "levels", "scale": "unit"}),),
    ),
    "clustered errors where the heavy rows have leverages near one": Case(
        Data(352997, 22, 6, ("light_reference_level", "near_dependence")),
        Model("x0 + x1 + x*", weights="w"),
        (Call("ols", {"cluster": ["c", "t"]}),),
    ),
    "a row of high leverage that holds most of the residuals": Case(
        Data(131690, 23, 5, ("extreme_weights", "large_means")),
        Model("g + x1 + g:x0", target="hit", intercept=False, weights="w", by="part"),
        (Call("influence"),),
    ),
    "an auxiliary regression on a poor basis": Case(
        Data(17852, 11, 14, ("near_dependence",)), Model("x0 + x1 + x*"), (Call("auxiliary", {"index": 5}),)
    ),
    "a fitted value of exactly zero": Case(
        Data(292798, 25, 6, ("large_means", "perfect_fit")),
        Model(intercept=False),
        (Call("residuals", {"lam": inf}),),
    ),
    "a middling leverage in an ill-conditioned design": Case(
        Data(129501, 33, 7, ("near_dependence", "true_outlier")),
        Model("x0 + x1 + x*", intercept=False, by="part"),
        (Call("residuals", {"lam": 0.46}),),
    ),
    "residuals that cancel in clusters of one heavy row": Case(
        Data(146902, 12, 14, ("light_reference_level",)),
        Model("C(h)", intercept=False, weights="w"),
        (Call("ols", {"cluster": "h"}),),
    ),
    "the later float32 term is the dependent one without an intercept too": Case(
        Data(382778, 12, 3, ("float32", "shifted_copy")),
        Model("g + x1 + g:x0", intercept=False),
        (Call("ols"),),
    ),
    "a column of zeros in a rotated fold": Case(
        Data(15191, 42, 5, ("column_of_one_row", "exact_sum")),
        Model("x0 + x1 + x*", time="t"),
        (Call("compare"),),
        switches=("rotated_fold_grams",),
    ),
}


@pytest.mark.parametrize("case", FOUND.values(), ids=FOUND)
def test_a_fault_that_was_found(case):
    case.check()


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
def test_an_outlier_in_a_level_that_is_fitted_exactly_leaves_no_robust_error():
    frame = Data(500524, 13, 33, ("true_outlier",)).frame()
    errors = frame.collin.model("hit ~ x0 + C(many) + x0:C(many)").ols(cov="hc1")["se"]
    assert errors.isna()["x0"]
