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
}


@pytest.mark.parametrize("case", FOUND.values(), ids=FOUND)
def test_a_fault_that_was_found(case):
    case.check()
