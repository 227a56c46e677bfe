"""A whole case: how it is drawn, made smaller, and printed."""

from dataclasses import MISSING, dataclass, fields, is_dataclass, replace

import numpy as np

from .calls import Call, arguments_of, draw_call
from .data import Data, draw_data
from .judge import judge
from .models import Model, draw_model
from .routes import draw_route

__all__ = ["Call", "Case", "Data", "Model", "draw", "shrink"]

CALLS_IN_A_CASE = 3


@dataclass(frozen=True)
class Case:
    data: Data
    model: Model
    calls: tuple
    library: str = "pandas"
    switches: tuple = ()

    def check(self):
        """Fail with the text of each fault."""
        faults = judge(self).faults
        assert not faults, "\n".join(f"{fault.call.method}: {fault.text}" for fault in faults)

    def script(self):
        """A few lines that run the case again."""
        frame = self.data.frame()
        lines = ["from math import inf", "from tests.random_cases.cases import *", f"case = {_spelt(self)}"]
        for call in self.calls:
            method, arguments = arguments_of(call, self.model, frame)
            model = f".model({_keywords(self.model.arguments(frame))})" if self.model.bound else ""
            lines.append(f"# case.data.frame().collin{model}.{method}({_keywords(arguments)})")
        return "\n".join([*lines, "case.check()"])


def _keywords(arguments):
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _spelt(value):
    """Like repr, without the fields that are at their defaults."""
    if not is_dataclass(value):
        return repr(value)
    given = [
        each.name
        for each in fields(value)
        if each.default is MISSING or getattr(value, each.name) != each.default
    ]
    return f"{type(value).__name__}({', '.join(f'{name}={_spelt(getattr(value, name))}' for name in given)})"


def draw(seed):
    """The case of a seed. Its parts come from streams of their own, and so are independent."""
    for_data, for_model, for_calls, for_route = np.random.default_rng(seed).spawn(4)
    model = draw_model(for_model)
    calls = tuple(draw_call(for_calls, model) for _ in range(CALLS_IN_A_CASE))
    return Case(draw_data(for_data), model, calls, *draw_route(for_route))


def verdict_of(seed):
    return judge(draw(seed))


def _each_left_out(items):
    return [items[:i] + items[i + 1 :] for i in range(len(items))]


def _simpler(case):
    """The cases that differ from this one by one step toward the plainest."""
    data, model = case.data, case.model
    yield from (replace(case, calls=calls) for calls in _each_left_out(case.calls) if calls)
    yield replace(case, library="pandas")
    yield replace(case, switches=())
    yield from (replace(case, switches=switches) for switches in _each_left_out(case.switches))
    yield from (replace(case, data=replace(data, quirks=quirks)) for quirks in _each_left_out(data.quirks))
    for each in fields(Model):
        yield replace(case, model=replace(model, **{each.name: each.default}))
    yield from (replace(case, model=replace(model, absorb=absorb)) for absorb in _each_left_out(model.absorb))
    if ":" not in model.terms:
        for terms in filter(None, _each_left_out(model.terms.split(" + "))):
            yield replace(case, model=replace(model, terms=" + ".join(terms)))
    *earlier, last = case.calls
    for options in _each_left_out(list(last.options.items())):
        yield replace(case, calls=(*earlier, Call(last.method, dict(options))))
    yield replace(case, data=replace(data, width=3))
    yield replace(case, data=replace(data, rows=max(data.rows // 2, min(data.rows, 12))))


def shrink(case, fault):
    """Take simplifying steps for as long as a fault of the same kind remains."""
    tried = {repr(case)}
    while True:
        for other in _simpler(case):
            is_valid = other.model.is_valid and all(call.suits(other.model) for call in other.calls)
            if is_valid and repr(other) not in tried:
                tried.add(repr(other))
                if found := [each for each in judge(other).faults if each.kind == fault.kind]:
                    case, fault = other, found[0]
                    break
        else:
            return case, fault
