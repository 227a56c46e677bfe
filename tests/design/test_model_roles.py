"""The arguments that only `model()` takes, option words, and the pairs of features that are refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from frame_collinear._core.refusals import REFUSALS, markdown_table
from tests.data import independent
from tests.oracles import close

ROWS = 90


def table():
    random = np.random.default_rng(0)
    return independent(ROWS, "aby").assign(
        t=random.permutation(ROWS) // 2, g=random.integers(0, 9, ROWS), won=random.integers(0, 2, ROWS)
    )


TIMES = {
    "float": lambda t: t / 8 - 3,
    "long integer": lambda t: t + 2**62,
    "date": lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t, "D"),
    "ordered": lambda t: pd.Categorical(t.astype(str), map(str, range(ROWS)), ordered=True),
}


@pytest.mark.parametrize("kind", TIMES)
def test_any_ordered_type_is_a_time(each, kind):
    frame = table()[["a", "b", "y", "t"]]
    peer = smf.ols("y ~ a + b", frame).fit(
        cov_type="hac-groupsum",
        cov_kwds={"time": frame["t"].to_numpy(), "maxlags": 3, "use_correction": "hac"},
    )
    model = each(frame.assign(t=TIMES[kind](frame["t"]))).model("y", time="t", cov="HAC", lags=3)
    close(model.ols()["se"], peer.bse)


def test_a_time_may_be_an_index_level_or_values():
    frame = table()[["a", "y", "t"]].assign(t=lambda f: TIMES["date"](f["t"]))
    expected = frame.collin.model("y", time="t").ols(cov="hac")
    close(frame.set_index("t").collin.model("y", time="t").ols(cov="hac"), expected)
    close(frame.collin.model("y", time=frame["t"]).ols(cov="hac"), expected)
    close(frame[["a", "y"]].collin.model("y", time=frame["t"].to_numpy()).ols(cov="hac"), expected)
    found = pl.from_pandas(frame).collin.model("y", time=pl.col("t")).ols(cov="hac")
    close(found["se"], expected["se"])


def test_the_time_is_a_predictor_only_by_name(each):
    calls = each(table()[["a", "y", "t"]])
    assert list(calls.model("y ~ .", time="t").vif().index) == ["a"]
    assert list(calls.model("y", columns=["a", "t"], time="t").vif().index) == ["a", "t"]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (lambda t: t.where(t != 4), "'t' has gaps"),
        (lambda t: TIMES["date"](t).where(t != 4), "'t' has gaps"),
        (lambda t: TIMES["date"](t).dt.strftime("%d/%m/%Y"), "'t' is text.*Parse it"),
    ],
)
def test_a_time_that_gives_no_order_is_refused(each, time, message):
    with pytest.raises(CollinError, match=message):
        each(table().assign(t=lambda f: time(f["t"]))).model("y", time="t").vif()


@pytest.mark.parametrize(
    "labels",
    [("control", "case"), ("2017-05-13", "2018-05-12"), ("0", "1"), (1, 2), (-1.0, 1.0), (True, False)],
)
def test_the_event_counts_as_one(each, labels):
    frame = table()
    expected = smf.logit("won ~ a", frame).fit(disp=0).params
    calls = each(frame.assign(won=np.array(labels)[frame["won"]]))
    close(calls.model("won ~ a", family="Logit", event=labels[1]).glm()["coef"], expected, 1e-6)
    close(calls.model("won ~ a", event=labels[1]).ols()["coef"], smf.ols("won ~ a", frame).fit().params)
    if labels != (True, False):
        with pytest.warns(CollinWarning, match=f"{max(labels)!r} counts as 1.*event="):
            found = calls.glm("won ~ a", "logistic")["coef"]
        close(found, expected if max(labels) == labels[1] else -expected, 1e-6)


@pytest.mark.parametrize(
    ("y", "event", "message"),
    [
        ("won", "yes", "labels are 0 and 1"),
        ("g", 1, "'g' has 9"),
        (None, 1, "no target"),
        ("I(y > 0) ~ a", 0, "is computed"),
        ("won", [0, 1], "one label"),
    ],
)
def test_an_event_that_is_no_label_is_refused(y, event, message):
    with pytest.raises(CollinError, match=message):
        table().collin.model(y, event=event).vif()


def test_clusters_may_be_values(each):
    frame = table()
    peer = smf.ols("y ~ a", frame).fit(cov_type="cluster", cov_kwds={"groups": frame["g"]})
    calls, values = each(frame), frame["g"].to_numpy()
    close(calls.ols("y ~ a", cluster=values)["se"], peer.bse)
    close(calls.model("y ~ a", cluster=values).ols()["se"], peer.bse)
    close(calls.ols("y ~ a", cluster=["t", values]), calls.ols("y ~ a", cluster=["t", "g"]))


def test_each_call_of_a_model_has_its_own_errors():
    frame = table()
    model = frame.collin.model("y ~ a")
    for options in ({"cluster": "g"}, {"cluster": frame["t"]}, {"cluster": frame["g"]}, {"cluster": "t"}, {}):
        close(model.ols(**options), frame.collin.ols("y ~ a", **options))


def test_a_frame_of_text_alone_uses_its_text(each):
    frame = table()[["g", "won"]].astype(str).radd("level ")
    close(each(frame).vif(), frame.collin.vif(columns=["g", "won"]))
    assert list(each(frame.assign(again=frame["won"])).prune(keep="won").columns) == ["g", "won"]


def test_text_is_judged_by_its_rows_and_not_by_its_levels(each):
    frame = table()[["a", "y"]].assign(married=["yes"] * 70 + list("2345") * 5)
    assert list(each(frame).vif("y ~ .").index) == ["a", "married"]
    assert list(each(frame).vif(columns=["a", "married"]).index) == ["a", "married"]


def test_option_words_ignore_case():
    calls = table().collin
    close(calls.ols("y", "MinNorm", cov="HC3", missing="Raise"), calls.ols("y", cov="hc3"))
    close(
        calls.ridge("y", "GCV", penalty="Equal", scale="STD"),
        calls.ridge("y", "gcv", penalty="equal", scale="std"),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.vdp("y"), "center='y'.*y='y'"),
        (lambda c: c.plot.vdp("y"), "center='y'"),
        (lambda c: c.corr("spearman"), "partial='spearman'"),
        (lambda c: c.standardize(["a", "b"]), "columns="),
        (lambda c: c.model("y", intercept="no"), "intercept='no'"),
        (lambda c: c.ols("y", cluster="g+t"), r"cluster=\['g', 't'\]"),
        (lambda c: c.ols("y", cov="hac"), "time="),
        (lambda c: c.model("y", time="t", lags=2), "cov='hac'"),
        (lambda c: c.model("y", time="t", cov="hac", lags=1.5), "whole number"),
        (lambda c: c.model("y", time="t", groups="g"), "time= cannot be used with groups="),
        (lambda c: c.model("y", time="t").report(groups="g"), "time= cannot be used with groups="),
        (lambda c: c.glm("won ~ a | g", "binomial"), "absorb= cannot be used with family="),
        (lambda c: c.standardize(y="y ~ a | g"), r"standardize\(\) cannot be used with absorb="),
        (lambda c: c.model("won", family="binomial").ols(), r"ols\(\) cannot.*glm\(\)"),
    ],
)
def test_a_mistaken_argument_shows_the_way_out(call, message):
    with pytest.raises(CollinError, match=message):
        call(table().collin)


def test_a_list_in_the_place_of_the_target_points_to_columns():
    with pytest.warns(CollinWarning, match="columns="):
        found = table().collin.vif(["a", "b"])
    close(found, table().collin.vif(y=["a", "b"]))


def test_the_manuals_table_has_every_refusal():
    rows = markdown_table().splitlines()[2:]
    assert all(
        row.count("|") == 4 and refusal.why in row for row, refusal in zip(rows, REFUSALS, strict=True)
    )
