"""A model is said once and read once. Also the smaller additions to the design."""

from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest

from frame_collinear import CollinError, CollinWarning
from frame_collinear._blocks.rows import Rows
from tests import oracles
from tests.data import correlated, r_cases, split
from tests.libraries import Library, to_pandas, warnings_of
from tests.oracles import close, near


def sample(rows=60):
    return correlated(rows, 3).assign(w=np.linspace(1, 2, rows), g=pd.Categorical(list("abc") * (rows // 3)))


@pytest.mark.parametrize(
    "method",
    ["vif", "vdp", "summary", "ols", "ridge", "loocv", "select_lambda", "compare", "residuals", "influence"],
)
def test_a_model_gives_what_the_plain_call_gives(each, method):
    calls = each(sample())
    found, expected = (
        getattr(calls.model("y", weights="w"), method)(),
        getattr(calls, method)(y="y", weights="w"),
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_later_calls_read_no_rows(each, monkeypatch):
    native = each.make(sample())
    with monkeypatch.context() as patch:
        patch.setattr(Rows, "read", None)
        model = native.collin.model("y ~ x0 * g + x1", weights="w")
        assert all(part in repr(model) for part in ("y", "x0 * g", "weights='w'"))
    first = to_pandas(model.vif())
    monkeypatch.setattr(Rows, "read", None)
    assert to_pandas(model.vif()).equals(first)
    assert [len(table) for table in (model.vdp(), model.ridge(lam=2), model.summary())] == [7, 7, 12]


def test_a_bound_argument_cannot_be_given_again():
    model = sample().collin.model("y", weights="w")
    for call in (lambda: model.ridge("y"), lambda: model.vif(weights="w"), lambda: model.ridge(0.5)):
        with pytest.raises(CollinError, match="already has"):
            call()


def test_all_tables_rest_on_the_rows_that_have_the_target():
    frame = sample()
    frame.loc[:9, "y"] = np.nan
    with warnings_of():
        close(frame.collin.model("y").vif(), frame.dropna().collin.vif("y"))


@pytest.mark.parametrize("used", [False, True])
def test_a_model_speaks_of_the_frame_as_it_was(used):
    frame, expected = sample(), sample().collin.loocv("y", 1)
    other = pl.from_pandas(frame.copy())  # with pandas 2 it would share the frame's memory
    models = [frame.collin.model("y"), other.collin.model("y")]
    for model in models if used else ():
        model.vif()
    frame.loc[:20, "x0"] = 9.0
    frame["y"] *= 2
    other[0, "x0"] = 9.0
    for model in models:
        close(to_pandas(model.loocv(lams=1))["mse"], expected["mse"])


def test_a_change_behind_the_frame_is_refused():
    values = correlated(200).to_numpy().copy()
    model = pd.DataFrame(values, copy=False).collin.model(4)
    expected = model.loocv(lams=1)
    values[:50] = 0.0
    with suppress(CollinError):
        close(model.loocv(lams=1), expected)


def test_a_gap_can_be_a_level(lib):
    frame = sample()
    gaps = frame.assign(g=frame["g"].cat.remove_categories("c"))
    table = lib(gaps).ols("y", missing="level")
    assert table.index[-1] == "g[(missing)]"
    close(table, frame.collin.ols("y"))
    close(
        to_pandas(lib(gaps).fit("y", missing="level").predict(lib.make(gaps))),
        frame.collin.fit("y").predict(frame),
    )


def test_a_target_with_two_labels(lib):
    frame = sample()
    high = frame["y"] > 3
    with pytest.warns(CollinWarning, match="'yes'"):
        close(lib(frame.assign(y=np.where(high, "yes", "no"))).ols("y"), frame.assign(y=high).collin.ols("y"))


def test_several_targets_match_r(lib):
    case = r_cases("several_targets")["oliveoil"]
    calls, targets, columns = lib(case["frame"]), case["targets"], case["columns"]
    table = calls.ols(f"{' + '.join(targets)} ~ {' + '.join(columns)}")
    for column in ("coef", "se"):
        close(
            table[column], [value for target in targets for value in case[column]["values"][target].values()]
        )
    close(calls.loocv(targets, 0, columns=columns)["mse"], list(case["loo_mse"]["values"].values()))


@pytest.mark.parametrize("method", ["ridge", "select_lambda"])
def test_each_target_gets_its_own_lambda_in_each_group(each, method):
    frame = sample(90).assign(z=lambda df: df["x0"] + 9 * np.sin(df.index))
    table = getattr(each(frame), method)(["y", "z"], by="g")
    assert table.index.names[:2] == ["g", "target"]
    for key, part in frame.groupby("g", observed=True):
        for target in "yz":
            expected = getattr(part.collin, method)(target, columns=["x0", "x1", "x2", "w"])
            close(table.sort_index(level=[0, 1], sort_remaining=False).xs((key, target)), expected, 1e-6)


@pytest.mark.parametrize("name", ["pandas", "cudf", "dask"])
def test_an_index_level_is_a_key(name):
    frame = sample().assign(g=np.arange(60) // 10)
    calls = Library(name)(frame.set_index("g"))
    close(calls.vif(by="g"), frame.collin.vif(by="g"))
    close(calls.loocv("y", 1, "g"), frame.collin.loocv("y", 1, "g"))
    close(calls.model("y", absorb="g").ols(cluster="g"), frame.collin.model("y", absorb="g").ols(cluster="g"))


def test_groups_are_left_out_whole(each):
    frame, groups = correlated(60, 3), np.arange(60) // 6
    (x, y), calls = split(frame), each(frame.assign(s=groups))
    near(
        calls.residuals("y", 2, groups="s", scale=None)["loo_resid"], oracles.held_out(x, y, 2, groups=groups)
    )
    mse = oracles.held_out_mse(x, y, 0, groups=groups)
    close(calls.compare("y", groups="s").loc["ols", ["mse", "mse_nested"]], [mse, mse])
    close(to_pandas(calls.report("y", groups="s").advice)["mse"].iloc[0], mse)


def test_the_penalty_on_levels_knows_no_reference(each):
    frame = sample()
    x = np.column_stack(
        [frame[["x0", "x1", "x2", "w"]].pipe(lambda x: x / x.std(ddof=0)), pd.get_dummies(frame["g"])]
    )
    coef = oracles.ridge(x, frame["y"].to_numpy(), 7)
    for order in ("abc", "cab"):
        calls = each(frame.assign(g=frame["g"].cat.reorder_categories(list(order))))
        near(calls.residuals("y", 7, penalty="levels")["fitted"], coef[0] + x @ coef[1:])


def test_an_unseen_level_is_refused_missing_or_the_mean(each):
    frame = sample()
    fit, new = frame.collin.fit("y"), frame[:2].assign(g=["a", "d"])
    with pytest.raises(CollinError, match=r"'d'.*unseen="):
        to_pandas(fit.predict(each.make(new)))
    known = [fit.predict(new.assign(g=level)) for level in "abc"]
    close(to_pandas(fit.predict(each.make(new), "missing")), [known[0][0], np.nan])
    close(to_pandas(fit.predict(each.make(new), "mean")), [known[0][0], np.mean(known, axis=0)[1]])


def test_a_mistyped_argument_names_the_method():
    with pytest.raises(TypeError, match=r"^collin\.ridge\(\) got an unexpected keyword argument 'lamda'"):
        sample().collin.ridge("y", lamda=1)
    with pytest.raises(TypeError, match=r"^plot\.vif\(\) got"):
        sample().collin.plot.vif(axes=None)
