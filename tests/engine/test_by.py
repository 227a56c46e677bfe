"""`by=`: each group gets what it would get alone."""

import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinError, CollinWarning
from frame_collinear._engine import call
from tests.data import correlated
from tests.oracles import close

TABLES = {
    **{
        name: {}
        for name in (
            "vdp",
            "vif",
            "dependencies",
            "auxiliary",
            "summary",
            "corr",
            "prune_steps",
            "ols",
            "ridge",
        )
    },
    **{name: {} for name in ("ridge_path", "loocv", "select_lambda", "compare", "influence", "residuals")},
    "sensitivity": {"repeats": 5},
    "shrinkage": {"lam": 1},
}


def panel():
    return correlated(48, 3, noise=0.02).assign(site=list("bcabca") * 8)


def same(actual, expected):
    actual, expected = actual.reset_index(), expected.reset_index()
    numbers = expected.select_dtypes(["number", "bool"]).columns
    assert list(actual) == list(expected)
    close(actual[numbers], expected[numbers], 1e-6, 1e-12)
    for name in expected.columns.difference(numbers):
        assert actual[name].fillna("").tolist() == expected[name].fillna("").tolist()


@pytest.mark.parametrize("method", TABLES)
def test_every_table_by_group(each, method):
    frame, options = panel(), {"y": "y", **TABLES[method]}
    alone = {
        key: getattr(part.drop(columns="site").collin, method)(**options)
        for key, part in frame.groupby("site")
    }
    per_row = method in ("influence", "residuals")
    expected = pd.concat(alone.values()).sort_index() if per_row else pd.concat(alone, names=["site"])
    same(getattr(each(frame), method)(by="site", **options), expected)


def test_several_keys_are_sorted_and_keep_their_type(lib):
    frame = correlated(96, 2).assign(
        year=[2021, 2020] * 48, size=pd.Categorical(list("lls") * 32, list("sml"))
    )
    table = lib(frame).vif(y="y", by=["size", "year"])
    assert table.index.tolist()[::2] == [
        ("s", 2020, "x0"),
        ("s", 2021, "x0"),
        ("l", 2020, "x0"),
        ("l", 2021, "x0"),
    ]
    close(table.iloc[-2:], frame.query("size == 'l' and year == 2021")[["x0", "x1"]].collin.vif())


def test_a_small_or_singular_group_sinks_no_other(lib):
    frame = panel()
    frame.loc[0, "site"] = "lone"
    frame.loc[frame["site"] == "a", "x1"] = 2 * frame["x0"]
    with pytest.warns(CollinWarning, match=r"could not be computed.*'a' and 'lone'.*x1 = 2 x0") as caught:
        table = lib(frame).ols("y", singular="raise", by="site")
    assert len(caught) == 1
    assert len(table) == 16
    assert table.loc[["a", "lone"]].isna().all(axis=None)
    close(table.xs("c"), frame.query("site == 'c'").drop(columns="site").collin.ols("y"))
    with pytest.warns(CollinWarning, match="'lone'"):
        assert lib(frame).dependencies(y="y", by="site").xs("lone")["kind"].isna().all()
    with pytest.warns(CollinWarning, match="'lone'"):
        assert np.flatnonzero(lib(frame).residuals("y", by="site")["fitted"].isna()).tolist() == [0]


def test_warnings_of_groups_are_merged(lib):
    with pytest.warns(CollinWarning, match=r"need care: 'a', 'b' and 'c'.*one = 1") as caught:
        lib(panel().assign(one=1)).ols("y", by="site")
    assert len(caught) == 1


def test_rows_without_a_key_are_dropped(lib):
    frame = panel().assign(site=lambda d: d["site"].map({"a": 1.5, "b": 2.5}))
    with pytest.warns(CollinWarning, match=r"Dropped 16 rows.*keys 'site'"):
        close(lib(frame).vif(by="site"), frame.dropna().collin.vif(by="site"))
    with pytest.raises(CollinError, match="keys 'site'"):
        lib(frame).vif(by="site", missing="raise")


def test_each_group_has_its_own_levels(lib):
    kinds = {"a": "pqr", "b": "qr", "c": "pr"}
    frame = panel().assign(
        kind=lambda d: [kinds[site][i // 6 % len(kinds[site])] for i, site in enumerate(d["site"])]
    )
    options = {"columns": ["kind", "x0"]}
    table, path = (
        lib(frame).ols("y", by="site", **options),
        lib(frame).ridge_path("y", 0, by="site", **options),
    )
    for site, part in frame.groupby("site"):
        same(table.xs(site), part.collin.ols("y", **options))
    assert list(path) == ["(intercept)", "kind[q]", "kind[r]", "x0"]
    assert path["kind[q]"].isna().tolist() == [False, True, True]


def test_groups_within_groups(lib):
    frame = panel().assign(fold=np.arange(48) // 10)
    table = lib(frame).loocv("y", 1, "fold", by="site")
    close(
        table,
        pd.concat(
            part.drop(columns="site").collin.loocv("y", 1, "fold") for _, part in frame.groupby("site")
        ),
    )


def test_wide_groups_that_each_lie_in_one_partition(lib):
    frame = correlated(18, 9).assign(site=np.repeat(list("abc"), 6))
    alone = [part.drop(columns="site").collin.residuals("y", 2) for _, part in frame.groupby("site")]
    close(lib(frame).residuals("y", 2, by="site"), pd.concat(alone))


@pytest.mark.parametrize(("rows", "columns"), [(24, 12), (120, 2)])
@pytest.mark.parametrize("role", ["x0", "kind", "y", "w", "fold", "site"])
def test_a_gap_in_any_role_is_the_frame_without_that_row(lib, role, rows, columns):
    at = np.arange(rows)
    frame = correlated(rows, columns).assign(
        kind=pd.Categorical(np.where(at % 3, "p", "q")), w=1.0 + at % 5, fold=at // 2 % 4 / 2, site=at % 2 / 2
    )
    options = {"lams": 3, "groups": "fold", "weights": "w"}
    parts = frame.drop([0, 7]).set_index("site").groupby("site")
    alone = [part.collin.loocv("y", **options) for _, part in parts]
    frame.loc[[0, 7], "x1"], frame.loc[[0, 7], role] = 1e6, np.nan
    with pytest.warns(CollinWarning, match=rf"Dropped 2 rows.*'{role}' \(2\)"):
        close(lib(frame).loocv("y", by="site", **options), pd.concat(alone))


def test_groups_in_batches_give_the_same_table(each, monkeypatch):
    frame = correlated(27, 2).assign(g=np.arange(27) % 3)
    whole, batches, real = each(frame).compare("y", by="g"), [], call.together
    monkeypatch.setattr(call, "BATCH_CELLS_OF_FITS", 0)
    monkeypatch.setattr(call, "together", lambda some, *rest: batches.append(len(some)) or real(some, *rest))
    assert each(frame).compare("y", by="g").equals(whole)
    assert batches == [1, 1, 1]
