"""The tester's share of the suite: a fixed set of cases, and proof that it can fail."""

import ast
from pathlib import Path

import pytest

from frame_collinear import CollinError

from . import judge as judging
from .cases import Call, Case, Data, Model, draw, shrink
from .judge import judge
from .routes import SWITCHES, holders

CASES, BATCH = 250, 10


@pytest.mark.parametrize("first", range(0, CASES, BATCH))
def test_random_cases(first):
    for seed in range(first, first + BATCH):
        case = draw(seed)
        if faults := judge(case).faults:
            case, fault = shrink(case, faults[0])
            pytest.fail(f"Seed {seed}: {fault.text}\n{case.script()}", pytrace=False)


def test_every_switch_sets_a_constant_of_the_library():
    assert all(holders(constant) for constants in SWITCHES.values() for constant in constants)


def test_the_oracle_imports_nothing_of_the_library():
    here = Path(__file__).parent
    for path in [*here.glob("oracle/*.py"), *here.glob("checks/*.py")]:
        imports = [
            node
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Import | ast.ImportFrom)
        ]
        assert "frame_collinear" not in " ".join(map(ast.unparse, imports)), path.name


AWKWARD = Case(
    Data(1, 40, 4, ("gaps", "rare_level", "singletons")),
    Model("x0 + x1 + g", weights="w", absorb=("f",)),
    (Call("vif"), Call("ols", {"cluster": "c"}), Call("loocv", {"lams": [0.5, 20.0]})),
    library="polars",
    switches=("short_blocks",),
)


def spoil(monkeypatch, method, change):
    """Make the library seem to give another result for one method."""
    real = judging.perform

    def spoilt(call, *others):
        result = real(call, *others)
        return change(result) if call.method == method else result

    monkeypatch.setattr(judging, "perform", spoilt)


@pytest.mark.parametrize(
    ("method", "column"), [("vif", "vif_with_effects"), ("ols", "coef"), ("ols", "se"), ("loocv", "mse")]
)
@pytest.mark.parametrize("multiple", [1 + 1e-7, float("nan")])
def test_a_wrong_seventh_digit_or_a_missing_number_is_found(monkeypatch, method, column, multiple):
    AWKWARD.check()
    spoil(monkeypatch, method, lambda table: table.assign(**{column: table[column] * multiple}))
    assert [fault.call.method for fault in judge(AWKWARD).faults] == [method]


def test_a_refusal_without_a_reason_is_found(monkeypatch):
    def refuse(_):
        raise CollinError("There is separation.")

    spoil(monkeypatch, "ols", refuse)
    with pytest.raises(AssertionError, match="ols: refused"):
        AWKWARD.check()


def test_a_failing_case_shrinks_and_its_script_fails_again(monkeypatch):
    spoil(monkeypatch, "ols", lambda table: table.assign(se=2 * table["se"]))
    case, _ = shrink(AWKWARD, judge(AWKWARD).faults[0])
    assert case == Case(Data(1, 12, 3), Model(), (Call("ols"),))
    with pytest.raises(AssertionError, match="ols: se: is"):
        exec(case.script(), {})
