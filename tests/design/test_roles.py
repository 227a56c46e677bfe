"""Which columns are predictors, whatever form the target, the weights and the groups take."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pytest

from frame_collinear import CollinError, CollinWarning
from tests.data import independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close


def prices(rows=200):
    frame = independent(rows, "xp")
    return frame.assign(p=np.exp(frame["p"]))


def terms(result):
    table = to_pandas(result)
    return list(table.get("term", table.index))


def test_a_column_does_not_predict_its_own_logarithm(lib):
    frame = prices()
    logarithm = lib.make(np.log(frame[["p"]]))
    y = logarithm.collect()["p"] if lib.name == "polars-lazy" else logarithm["p"]
    assert terms(lib.make(frame).collin.fit(y).coef) == ["(intercept)", "x"]


@pytest.mark.parametrize("form", [np.asarray, list, lambda column: column.rename("other")])
def test_a_column_that_equals_y_is_the_target(lib, form):
    frame = prices()
    y = form(frame["p"])
    y = np.asarray(y) if lib.name != "pandas" and isinstance(y, pd.Series) else y
    close(lib(frame).ridge(y, 1.0), lib(frame).ridge("p", 1.0))


def test_prune_never_deletes_the_target_given_as_values(lib):
    frame = independent(100, "ab").eval("t = a + b")
    assert list(lib(frame).prune(y=frame["t"].to_numpy())) == ["a", "b", "t"]


def test_one_differing_row_makes_another_column(lib):
    frame = prices(3000)
    y = frame["p"].to_numpy().copy()
    y[1501] += 50
    with warnings_of():
        assert "p" in lib(frame).ols(y).index


def test_the_target_of_an_earlier_dask_frame_is_left_out():
    frame = independent(300, "aby")
    ddf = dd.from_pandas(frame, 3)
    close(ddf.assign(ab=ddf.a * ddf.b).collin.ridge(ddf.y, 1), frame.eval("ab = a * b").collin.ridge("y", 1))


def test_a_pandas_series_is_the_target_of_any_frame(each):
    frame = independent(300, "aby")
    assert list(each(frame).ridge(frame["y"], 1).index) == ["(intercept)", "a", "b"]


@pytest.mark.parametrize("lazy", [False, True])
def test_every_column_of_an_expression_is_left_out(lazy):
    frame = pl.from_pandas(independent(50, ["q1", "a", "q2", "q3"]))
    result = (frame.lazy() if lazy else frame).collin.ols(pl.sum_horizontal(cs.starts_with("q")))
    assert terms(result) == ["(intercept)", "a"]


def test_a_doubtful_column_stays_with_a_warning_that_columns_silences():
    frame = prices()
    for y in (frame["p"].shift(-1).fillna(1.0), np.log(frame["p"].to_numpy())):
        with pytest.warns(CollinWarning, match="'p'"):
            assert "p" in frame.collin.ols(y).index
        assert "p" in frame.collin.ols(y, columns=["x", "p"]).index


def test_weights_and_groups_say_what_they_do_to_the_columns():
    frame = independent(60, "aby").assign(g=np.arange(60) % 6)
    with pytest.warns(CollinWarning, match="'a'"):
        assert "a" not in terms(pl.from_pandas(frame).collin.ols("y", weights=1 / pl.col("a") ** 2))
    with pytest.warns(CollinWarning, match="'g'"):
        assert "g" in frame.collin.ridge("y", 1, groups=frame["g"].to_numpy()).index


def test_a_reference_level_fitted_as_zero_is_pointed_to_the_formula(lib):
    frame = independent(60, "xy").assign(g=pd.Categorical(list("abc") * 20))
    with pytest.warns(CollinWarning, match=r"y ~ 0 \+ g"):
        lib(frame).ols("y", intercept=False)


@pytest.mark.parametrize(
    "constant", [{"const": 1.0}, {"d0": np.arange(100) % 2, "d1": 1 - np.arange(100) % 2}]
)
def test_columns_that_span_a_constant_are_not_pruned(lib, constant):
    frame = (independent(100, "xzy") + np.array([50, 30, 100])).assign(**constant)
    with pytest.warns(CollinWarning, match=r"uncentred.*spans? a constant"):
        lib(frame).vif("y", intercept=False)
    with warnings_of():
        assert list(lib(frame).prune(y="y", intercept=False)) == list(frame)


def test_a_singular_fit_gives_no_finite_error_for_what_it_cannot_estimate(lib):
    frame = independent(50, "acy").eval("b = 2 * a")
    with pytest.warns(CollinWarning, match="b = 2 a"):
        table = lib(frame).ridge("y", 0)
    assert not np.isfinite(table.loc[["a", "b"], ["se", "vif"]]).any(axis=None)
    close(table.loc["c", ["coef", "se"]], lib(frame).ols("y", columns=["a", "c"]).loc["c", ["coef", "se"]])
    with pytest.warns(CollinWarning, match="b = 2 a"):
        fit = lib(frame).fit("y")
    to_pandas(fit.predict(lib.make(frame)))
    with pytest.warns(CollinWarning, match=r"2 rows.*b = 2 a"):
        to_pandas(fit.predict(lib.make(frame.assign(b=frame["b"].mask(frame.index < 2, -5.0)))))


def test_levels_given_as_text_for_numbers_are_named_so(lib):
    frame = independent(30, "xy").assign(g=pd.Categorical([1, 2, 3] * 10))
    with pytest.raises(CollinError, match=r"'g'.*(text.*numbers|numbers.*text)"):
        to_pandas(frame.collin.fit("y").predict(lib.make(frame.assign(g=["1", "2", "3"] * 10))))


def test_centring_without_an_intercept_is_called_a_leak():
    frame = independent(20, range(51))
    with warnings_of() as texts:
        (frame - frame.mean()).collin.fit(0, "loocv", intercept=False)
    assert "leaked each row" in " ".join(texts)
