"""Whether a Polars query may give its rows in another order each time that it runs.

The answer comes from the nodes of the plan, as Polars shows them to engines such as cudf-polars. The text of
`explain()` would not do, since it also holds the user's names. That view of the plan is not public, so a
step that is not recognised, or any failure to read the plan, counts as "may reorder". That is the safe
answer: it only costs further passes.
"""

from collections.abc import Iterator
from typing import Any

_ORDERED_STEPS = {
    *("DataFrameScan", "Scan", "PythonScan", "Cache", "Select", "SimpleProjection", "HStack", "HConcat"),
    *("Filter", "Slice", "Reduce", "MergeSorted", "ExtContext"),
}
_UNORDERED_FUNCTIONS = {"shuffle", "sample", "random", "unique", "mode", "value_counts"}
# The attributes in which a node of an expression keeps the numbers of its operands.
_OPERANDS = (
    *("left", "right", "expr", "input", "arguments", "function", "partition_by", "by", "idx"),
    *("predicate", "truthy", "falsy"),
)


def may_reorder(query: Any) -> bool:
    """Tell whether any step of a LazyFrame leaves the order of its rows to chance."""
    try:
        plan = query._ldf.visit()
        pending, seen = [plan.get_node()], set()
        while pending:
            seen.add(number := pending.pop())
            plan.set_node(number)
            if not _keeps_order(plan.view_current_node()):
                return True
            if any(_is_random(plan, expression.node) for expression in plan.get_exprs()):
                return True
            pending += [each for each in plan.get_inputs() if each not in seen]
    except Exception:  # a Python function of the whole frame cannot be viewed, and ends here too
        return True
    return False


def _keeps_order(step: Any) -> bool:
    kind = type(step).__name__
    if kind == "Sort":  # ties may come in any order, unless the sort is stable
        return step.sort_options[0] is True
    if kind == "Distinct":
        return step.options[2] is True
    if kind == "MapFunction":  # the streaming engine unpivots each batch on its own
        return step.function[0] != "unpivot"
    if kind in ("GroupBy", "Union"):
        return getattr(step, "maintain_order", False) is True
    return kind in _ORDERED_STEPS


def _is_random(plan: Any, number: int) -> bool:
    """Tell whether an expression, or any operand of it, samples rows or leaves their order open."""
    try:
        node = plan.view_expression(number)
    except NotImplementedError as error:  # the message is Polars' own name for the kind of node
        return str(error) != "anonymousfunction"  # a Python function of a column gives a value for each row
    function = getattr(node, "function_data", (None,))[0]
    if isinstance(function, str) and function in _UNORDERED_FUNCTIONS:
        return True
    return any(_is_random(plan, operand) for operand in _operands(node))


def _operands(node: Any) -> Iterator[int]:
    for attribute in _OPERANDS:
        value = getattr(node, attribute, None)
        yield from (each for each in (value if isinstance(value, list) else [value]) if type(each) is int)
