"""The held-out deviance and the choice of lambda, against real refits."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

from frame_collinear import CollinError, CollinWarning
from frame_collinear._likelihood import held_out, observations, refits
from frame_collinear._regression import likelihood_path
from tests.oracles import close

from .dense import FAMILIES, Dense, drawn, terms

LOSSES = ["deviance", "deviance_se", "mse"]
grid_may_end_early = pytest.mark.filterwarnings("ignore:The best of these lambdas")


def both(frame, family, **options):
    """A model of a frame from `drawn`, and the same as a dense matrix."""
    model = frame.collin.model("y", weights="w", family=family, **options)
    return model, Dense(family, terms(frame), frame["y"], frame["w"])


def test_the_breast_cancer_data_at_the_chosen_lambda_and_near_separation():
    frame = load_breast_cancer(as_frame=True).frame
    model = frame.collin.model("target", family="binomial")
    with pytest.warns(CollinWarning, match="separation.*missing at lam = 0"):
        assert model.loocv(lams=0)["deviance"].isna().all()
    curve = model.loocv()
    assert curve.notna().all(axis=None)
    assert list(curve) == ["df", *LOSSES, "best", "best_1se"]
    best = curve["best"].idxmax()
    assert best == curve["deviance"].idxmin()
    close(model.ridge()["lam"].iloc[0], best)
    # From 569 refits each, by `Dense.held_out`. One Newton step alone gives 0.345 at 0.01.
    close(curve["deviance"].min(), 0.1497, 2e-3)
    close(model.loocv(lams=0.01)["deviance"], [0.4250], 1e-2)
    assert 1 < best < 2.5


@pytest.mark.parametrize(("family", "held_cells"), [("binomial", 0), ("poisson", 10**6)])
def test_rows_of_high_leverage_are_really_refitted(each, monkeypatch, family, held_cells):
    monkeypatch.setattr(observations, "HELD_CELLS", held_cells)
    frame = drawn(family, 24, strength=2.0)
    dense = Dense(family, terms(frame), frame["y"], frame["w"])
    table = each(frame).model("y", weights="w", family=family).loocv(lams=0.05)
    close(table[LOSSES].iloc[0], dense.held_out(0.05), 5e-3)


@grid_may_end_early
@pytest.mark.parametrize("family", FAMILIES)
def test_more_columns_than_rows(family):
    random = np.random.default_rng(1)
    x = pd.DataFrame(random.normal(size=(30, 50)) + random.normal(size=(30, 1)))
    y = (x[0] + random.normal(size=30) > 0) * 1.0
    table = x.collin.model(y.rename("y"), family=family).loocv(lams=[0.1, 30])
    close(table["deviance"], [Dense(family, x, y).held_out(lam)[0] for lam in (0.1, 30)], 1e-2)


@pytest.mark.parametrize(("family", "held_cells"), [("binomial", 0), ("poisson", 10**6)])
def test_groups_and_time_are_real_folds(each, monkeypatch, family, held_cells):
    monkeypatch.setattr(observations, "HELD_CELLS", held_cells)
    frame = drawn(family).assign(k=np.arange(120) * 7 % 8)
    dense = Dense(family, terms(frame), frame["y"], frame["w"])
    by_group = each(frame).model("y", weights="w", family=family, groups="k").loocv(lams=2)
    close(by_group[LOSSES].iloc[0], dense.held_out(2, frame["k"]), 1e-6)
    forward = each(frame).model("y", weights="w", family=family, time="k").loocv(lams=2)
    close(forward[LOSSES].iloc[0], dense.held_out(2, np.maximum(frame["k"] - 4, -1), forward=True), 1e-6)


def test_newton_finishes_the_refits_that_do_not_converge(monkeypatch):
    monkeypatch.setattr(refits, "MOST_STEPS", 1)
    frame = drawn("binomial").assign(k=np.arange(120) % 4)
    model, dense = both(frame, "binomial", groups="k")
    close(model.loocv(lams=2)[LOSSES].iloc[0], dense.held_out(2, frame["k"]), 1e-8)


def test_very_many_small_groups(each, monkeypatch):
    family = "poisson"
    monkeypatch.setattr(held_out, "FEW_CELLS", 0)
    monkeypatch.setattr(observations, "HELD_CELLS", 0)
    frame = drawn(family, 200).assign(k=np.arange(200) // 4)
    frame.loc[0, "c"] = -6.0  # so that one group has high leverage
    table = each(frame).model("y", weights="w", family=family, groups="k").loocv(lams=1)
    dense = Dense(family, terms(frame), frame["y"], frame["w"])
    close(table[LOSSES].iloc[0], dense.held_out(1, frame["k"]), 1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("many_rows", [0, 10**6])
def test_the_search_finds_the_minimum_by_either_route(monkeypatch, family, many_rows):
    monkeypatch.setattr(likelihood_path, "MANY_ROWS", many_rows)
    model, _ = both(drawn(family, 400, strength=0.5), family)
    curve, rules = model.loocv(), model.select_lambda()
    best = curve[curve["best"]].iloc[0]
    close(rules.loc[["loocv", "1se"], "lam"], [best.name, curve["best_1se"].idxmax()])
    assert rules["lam"].iloc[2:].isna().all()
    around = model.loocv(lams=best.name * np.exp(np.linspace(-1, 1, 21)))["deviance"]
    assert best["deviance"] <= around.min() * (1 + 1e-6)


def test_noise_gets_the_mean_and_a_short_grid_gets_a_warning():
    frame = drawn("binomial", 60, seed=2, strength=0.0)
    model, _ = both(frame, "binomial")
    table = model.ridge()
    share = np.average(frame["y"], weights=frame["w"])
    assert table["lam"].iloc[0] == np.inf
    close(table["coef"], [np.log(share / (1 - share)), 0, 0, 0, 0, 0], 1e-9, 1e-12)
    with pytest.warns(CollinWarning, match="largest, 2, and the deviance still falls"):
        model.loocv(lams=[1, 2])


@grid_may_end_early
def test_a_row_without_which_there_is_no_fit_has_no_deviance_at_zero():
    frame = drawn("binomial", 300).assign(w=1, y=lambda df: np.ceil(df["y"]))
    frame["y"] = frame["y"].mask(frame["g"] == "w", (frame.index == 2) * 1.0)
    with pytest.warns(CollinWarning, match="Without one row.*separated.*at lam = 0"):
        table = both(frame, "binomial")[0].loocv(lams=[0, 1])
    assert table["deviance"].isna().tolist() == [True, False]


@grid_may_end_early
def test_a_level_of_one_row_is_undetermined_at_zero():
    frame = drawn("poisson").assign(y=lambda df: df["y"] + 1, d=lambda df: df.index == 5)
    model = frame.collin.model("y", weights="w", family="poisson")
    with pytest.warns(CollinWarning, match="row 5"):
        assert model.loocv(lams=[0, 1])["deviance"].isna().tolist() == [True, False]
    with pytest.raises(CollinError, match=r"row 5.*whatever lambda"):
        model.ridge(penalty={"d": 0})


def test_a_fold_that_holds_every_event_is_named_as_the_cause():
    frame = drawn("binomial").assign(k=np.arange(120) % 3, y=lambda df: df["y"] * (df["k"] == 0))
    with pytest.raises(CollinError, match="Without one fold"):
        frame.collin.model("y ~ a + c", family="binomial", groups="k").ridge()


def test_a_fold_that_is_separated_only_by_rows_of_no_weight_has_no_deviance():
    x, y = [118.4, 116.7, 119.2, 119.5, -2.3, -1.5], [1 / 6, 1 / 3, 2 / 3, 2 / 3, 0, 0]
    frame = pd.DataFrame({"x": x, "y": y, "k": [0, 0, 0, 1, 1, 2]})
    with pytest.warns(CollinWarning, match="Without one fold"):
        assert frame.collin.model("y", family="binomial", groups="k").loocv(lams=0)["deviance"].isna().all()


def test_too_few_times_refuse_only_what_holds_rows_out():
    model, dense = both(drawn("poisson").assign(t=np.arange(120) % 2), "poisson", time="t")
    close(model.ridge(lam=1)["coef"], dense.coefficients(1), 1e-8)
    with pytest.raises(CollinError, match="'t'"):
        model.ridge()


def test_the_one_row_that_keeps_the_classes_from_separating_is_refitted_to_the_end():
    x = np.append(np.linspace(-3, 3, 40), 0.5)[:, None] ** [1, 3]
    y = np.append(x[:40, 0] > 0, False)
    table = pd.DataFrame(x).assign(y=y).collin.model("y", family="binomial").loocv(lams=1e-5)
    close(table["deviance"], Dense("binomial", x, y).held_out(1e-5)[:1], 3e-3)


@pytest.mark.parametrize("many_rows", [0, 10**6])
def test_classes_with_a_wide_margin_do_not_drive_lambda_to_nothing(monkeypatch, many_rows):
    monkeypatch.setattr(likelihood_path, "MANY_ROWS", many_rows)
    frame = drawn("binomial", 300).assign(y=lambda df: df["c"] > 0, c=lambda df: df["c"] + 3 * df["y"], w=1)
    with pytest.warns(CollinWarning, match="separation: 'c' predicts.*A smaller lambda"):
        curve = both(frame, "binomial")[0].loocv()
    assert curve["best"].iloc[0]
    assert 1e-3 < curve.index[0] < 1
    assert curve["deviance"].iloc[0] < 1.1e-3


def test_large_counts_without_noise_get_no_penalty():
    frame = drawn("poisson").assign(y=lambda df: 1e6 * np.exp(df["a"] - df["c"]))
    table = frame.collin.model("y ~ a + c", family="poisson").ridge()
    close(table["coef"], [np.log(1e6), 1, -1], 1e-8)


def test_a_heavy_row_that_is_the_only_event_has_no_deviance():
    frame = drawn("binomial", 8, seed=1).assign(y=lambda df: df.index == 6, w=lambda df: 0.5 + 120 * df["y"])
    model = frame.collin.model("y ~ a + b + c", weights="w", family="binomial")
    with pytest.warns(CollinWarning, match="Without one row"):
        assert model.loocv(lams=np.logspace(0, 5, 6))["deviance"].isna().all()


def narrowly_separated():
    """Rows whose held-out deviance falls for ever, but slowly, since a few lie near the boundary."""
    x = np.random.default_rng(2).normal(size=(40, 3))
    return pd.DataFrame(x, columns=list("abc")).assign(y=x[:, 0] + x[:, 1] > 0)


def test_classes_with_a_narrow_margin_get_moderate_coefficients():
    model = narrowly_separated().collin.model("y", family="binomial")
    with pytest.warns(CollinWarning, match="separation: .*'a'.*The penalty, and not the data"):
        fit = model.fit(lam="loocv")
    lam = fit.coef["lam"].iloc[0]
    assert 1e-4 <= lam < 1
    close(model.fit(lam=lam).coef["coef"], fit.coef["coef"], 1e-7)
    with pytest.warns(CollinWarning, match="smallest"):
        least, chosen = model.loocv(lams=[1e-12, lam]).itertuples()
    assert least.deviance + 1e-3 < chosen.deviance < least.deviance + 2 * chosen.deviance_se


def test_separated_classes_have_a_fit_under_the_tiniest_penalty():
    frame = narrowly_separated()
    coef = frame.collin.model("y", family="binomial").ridge(lam=1e-16)["coef_scaled"].to_numpy()
    x = frame[["a", "b", "c"]].to_numpy()
    scaled, signs = (x - x.mean(axis=0)) / x.std(axis=0), np.where(frame["y"], 1, -1)
    residuals = signs / (1 + np.exp(signs * (coef[0] + scaled @ coef[1:])))
    close(residuals @ scaled, 1e-16 * coef[1:], 1e-5)  # so the gradient is zero
