"""Which columns join a group of nearly dependent ones."""

import numpy as np

from frame_collinear._diagnostics.near_groups import near_groups
from tests.data import independent
from tests.oracles import close


def groups_of(frame):
    with frame.collin._diagnosis() as call:
        return call.result(near_groups)


def test_groups_come_worst_first_with_their_vifs_and_equations():
    frame = independent(500, "abcdef").eval("b = a + 0.1 * b \n e = 2 * c - d + 0.01 * e")
    first, second = groups_of(frame)
    assert (first.columns, first.pivot, second.columns) == (list("cde"), ["e"], list("ab"))
    close(list(first.vifs.values()), frame.collin.vif()["vif"][first.columns])
    close(first.equation.coefficients, [2, -1], 1e-2)
    close([second.least_correlation, np.sqrt(second.r2)], [frame["a"].corr(frame["b"])] * 2)


def test_a_column_that_only_helps_a_little_stays_out():
    frame = independent(2_000, "abc").eval("b = a + 0.1 * b + 0.05 * c")
    assert [group.columns for group in groups_of(frame)] == [list("ab")]


def test_the_parts_of_a_total_stay_in_though_their_vifs_are_small():
    frame = independent(4_000, "abcdefghn")
    frame = frame.assign(total=frame.sum(axis=1) + frame["a"]).drop(columns="n")
    assert frame.collin.vif()["vif"]["b"] < 2.5
    assert [group.columns for group in groups_of(frame)] == [list(frame.columns)]
