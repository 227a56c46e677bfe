"""Pruning and standardising."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

from frame_collinear import CollinError, CollinWarning
from tests import oracles
from tests.data import correlated, independent
from tests.libraries import to_pandas
from tests.oracles import close, near


def plain_vifs(frame):
    return pd.Series(np.diag(np.linalg.inv(frame.corr())), frame.columns)


def tangled():
    frame = correlated(60, 6, noise=0.2).drop(columns="y")
    frame["copy"], frame["sum"] = frame["x3"], frame["x0"] + frame["x1"]
    return frame.assign(**independent(60, "pq", 1)).assign(q=lambda d: d["p"] + 0.01 * d["q"])


def test_steps_match_a_plain_loop(lib):
    """The loop drops the worst column until the limit holds, and then offers each its place again."""
    whole = frame = correlated(80, 14, noise=0.15).drop(columns="y")
    gone = []
    while plain_vifs(frame).max() > 40:
        gone.append(plain_vifs(frame).idxmax())
        frame = frame.drop(columns=gone[-1])
    for name in gone[::-1]:
        if plain_vifs(whole[[*frame, name]]).max() <= 40:
            frame = whole[[*frame, name]]
    table = lib(whole).prune_steps(max_vif=40)
    assert table["dropped"].tolist() == [name for name in gone if name not in frame]
    assert len(table) > 5
    for step in table.itertuples():
        before, whole = plain_vifs(whole), whole.drop(columns=step.dropped)
        close([step.vif, step.max_vif_after], [before[step.dropped], plain_vifs(whole).max()])
        assert set(step.explained_by) <= set(whole)
    assert table["max_vif_after"].iloc[-1] <= 40


@pytest.mark.parametrize("method", ["vif", "qr"])
def test_the_order_of_columns_does_not_matter(lib, method):
    frame = tangled()
    orders = [list(np.random.default_rng(seed).permutation(frame.columns)) for seed in range(5)]
    results = [list(lib(frame[order]).prune(method=method)) for order in orders]
    assert len({frozenset(result) for result in results}) == 1
    assert all(
        result == [name for name in order if name in result]
        for result, order in zip(results, orders, strict=True)
    )
    assert plain_vifs(frame[results[0]]).max() <= 10
    assert len({"p", "q"} & set(results[0])) == 1


@pytest.mark.parametrize("method", ["vif", "qr"])
def test_only_exact_dependencies_at_infinity(lib, method):
    kept = lib(tangled().assign(one=1)).prune(max_vif=np.inf, method=method)
    assert kept.shape[1] == 8
    assert np.linalg.matrix_rank(np.c_[np.ones(60), kept.to_numpy(float)]) == 9


def test_exact_steps_name_their_partners(lib):
    steps = lib(tangled()).prune_steps(max_vif=np.inf)
    assert dict(zip(steps["dropped"], steps["explained_by"], strict=True)) == {
        "x3": ["copy"],
        "sum": ["x0", "x1"],
    }
    assert np.isinf(steps["vif"]).all()


@pytest.mark.parametrize("method", ["vif", "qr"])
def test_keep(lib, method):
    frame = tangled()
    kept = lib(frame).prune(keep=["q", "x3"], method=method)
    assert {"q", "x3"} <= set(kept)
    assert plain_vifs(frame[list(kept)]).max() <= 10
    with pytest.raises(CollinError, match=r"cannot be honoured.*'p' and 'q'.*raise max_vif"):
        lib(frame).prune(keep=["p", "q"], method=method)
    with pytest.raises(CollinError, match=r"cannot be honoured.*'copy' and 'x3'"):
        lib(frame).prune(np.inf, ["x3", "copy"], method)


def test_a_kept_column_is_relieved_of_its_partner(lib):
    frame = independent(400, "abcdz")
    frame["total"] = frame[list("abcd")].sum(axis=1) + 0.5 * independent(400, "e", 1)["e"]
    assert plain_vifs(frame).drop("total").max() < 10 < plain_vifs(frame)["total"]
    kept = lib(frame).prune(keep="total")
    assert kept.shape[1] == 5
    assert {"z", "total"} <= set(kept)


@pytest.mark.parametrize("method", ["vif", "qr"])
def test_a_categorical_is_one_column(lib, method):
    codes, frame = np.arange(90) % 3, independent(90, ["a", "b", "z"])
    frame = frame.assign(
        a=(codes == 1) + 0.02 * frame["a"], b=(codes == 2) + 0.02 * frame["b"], kind=pd.Categorical(codes)
    )
    assert list(lib(frame).prune(keep="kind", method=method)) == ["z", "kind"]
    steps = lib(frame).prune_steps(keep=["a", "b"], method=method)
    assert steps["dropped"].tolist() == ["kind"]
    close(steps["vif"], [lib(frame).vif()["vif_adjusted"]["kind"]])
    nested = frame.assign(fine=pd.Categorical(np.arange(90) % 6))
    assert list(lib(nested).prune(np.inf, "fine", method)) == ["a", "b", "z", "fine"]


def test_other_columns_and_all_rows_stay_and_the_result_chains(lib):
    frame = correlated().assign(twin=lambda d: d["x0"], note="text")
    frame.loc[3, "x1"] = np.nan
    with pytest.warns(CollinWarning):
        pruned = lib.make(frame).collin.prune(y="y")
    assert list(to_pandas(pruned)) == ["x1", "x2", "x3", "y", "twin", "note"]
    assert len(to_pandas(pruned)) == 40
    with pytest.warns(CollinWarning):
        table = to_pandas(pruned.collin.ridge("y"))
    close(table["coef"], frame.dropna()[["x1", "x2", "x3", "twin", "y"]].collin.ridge("y")["coef"], 1e-7)


def test_writing_to_a_result_leaves_the_input_alone():
    frame = correlated()
    for result in (frame.collin.prune(np.inf), frame.collin.standardize(y="y")):
        result.iloc[0, -1] = 99
    assert frame.equals(correlated())


def test_standardize_matches_scikit_learn(lib):
    frame = correlated().assign(
        w=np.arange(40.0), flag=np.arange(40) % 2 == 0, one=4, kind=pd.Categorical(list("ab") * 20)
    )
    names = ["x0", "x1", "x2", "x3", "one"]
    result = lib(frame).standardize(y="y", weights="w")
    near(result[names], StandardScaler().fit(frame[names], sample_weight=frame["w"]).transform(frame[names]))
    assert list(result) == list(frame)
    assert all(result[name].tolist() == frame[name].tolist() for name in ("y", "w", "flag", "kind"))


@pytest.mark.parametrize("scale", ["unit", "minmax", None])
@pytest.mark.parametrize("center", [True, False])
def test_standardize_options_and_gaps(lib, center, scale):
    frame = correlated()
    frame.loc[6, "x0"] = np.nan
    used = frame.dropna().to_numpy()
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        result = lib(frame).standardize(center, scale)
    near(result, (frame - used.mean(axis=0) * center) / oracles.scales(used, None, center, scale))
