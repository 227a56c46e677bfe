"""What `prune` costs a target: its warning, `max_loss`, and the errors of `prune_steps`."""

import numpy as np
import pytest

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated, independent
from tests.libraries import warnings_of
from tests.oracles import close


def parabola():
    x = np.random.default_rng(0).uniform(0, 40, 300)
    frame = independent(300, ["a", "twin", "y"]).eval("twin = a + 0.02 * twin")
    return frame.assign(x=x, x2=x**2).eval("y = x - 0.02 * x2 + a + y")


def error(frame, **options):
    return frame.collin.model("y", **options).loocv(lams=[0])["mse"].item()


def test_a_costly_drop_is_made_as_before_with_its_figure(each):
    with warnings_of() as texts:
        pruned = each(parabola()).prune(y="y")
    assert list(pruned) == [*each(parabola().drop(columns="y")).prune().columns[:1], "y", pruned.columns[-1]]
    (text,) = texts
    assert f"{error(pruned) / error(parabola()):.2g} times as large" in text
    assert "max_loss" in text


def test_max_loss_drops_only_what_is_harmless_and_says_what_stays(each):
    with pytest.warns(CollinWarning, match="Kept 'x' and 'x2', with VIFs of up to"):
        pruned = each(parabola()).prune(y="y", max_loss=0.02)
    assert list(pruned) == ["a", "y", "x", "x2"]
    assert error(pruned) <= 1.02 * error(parabola())


def test_max_loss_changes_nothing_where_the_drops_are_cheap(each):
    frame = parabola().drop(columns="x2")
    assert list(each(frame).prune(y="y", max_loss=0.02)) == list(each(frame).prune(y="y"))
    with pytest.raises(CollinError, match="needs a target"):
        each(frame).prune(max_loss=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"groups": "g"}, {"time": "g"}, {"absorb": "g"}], ids=str
)
def test_the_error_of_each_step_is_that_of_the_frame_it_leaves(each, options):
    frame = correlated(120, 6, noise=0.1).eval("sum = x0 + x1")
    frame = frame.assign(**{name: 1.0 + np.arange(120) % 12 for name in options.values()})
    table = each(frame).model("y", **options).prune_steps()
    assert len(table) > 3
    gone = table["dropped"].tolist()
    close(
        table["error"], [error(frame.drop(columns=gone[: i + 1]), **options) for i in range(len(gone))], 1e-8
    )


def test_a_target_that_cannot_be_fitted_or_has_gaps_changes_no_drop():
    frame = correlated(90, 5, noise=0.1)
    expected = frame.drop(columns="y").collin.prune_steps()
    for y in (list("uvw") * 30, frame["y"].where(frame.index >= 60)):
        table = frame.assign(y=y).collin.prune_steps(y="y")
        close(table["vif"], expected["vif"])
    close(table["error"].iloc[0], error(frame.tail(30).drop(columns=table["dropped"].iloc[0])))
