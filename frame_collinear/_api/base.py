"""What every method of the accessor has in common.

The `method` decorator gathers the arguments that describe the model into a `Spec`. The method's body then
opens a `Call`, which reads the frame as that `Spec` says, or reuses the reading that a model has kept.
"""

import copy
import inspect
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Generic, Literal, Self, TypeAlias, TypeVar, cast

import numpy as np

from .._core.refusals import refuse
from .._design.names import cluster_values, name_list
from .._design.select import lists_names
from .._design.spec import ERROR_FIELDS, FIELDS, Spec
from .._engine.call import Call, running
from .._engine.reading import Reading
from .._errors import CollinError, entry_point, listing
from .._sources import open_source

FrameT = TypeVar("FrameT")
TableT = TypeVar("TableT")
MethodT = TypeVar("MethodT", bound=Callable[..., Any])
Target: TypeAlias = Literal["unused", "optional", "needed"]  # what a method does with `y`

# The parameters that take an option word, in any case. A method's body gets the word in lower case.
OPTION_WORDS = frozenset({"cov", "lam", "method", "penalty", "rule", "scale", "singular"})


@dataclass
class Kept:
    """What a model keeps between its calls."""

    spec: Spec
    bound: frozenset[str]  # the names of the arguments that `model()` was given
    reading: Reading | None = None
    lock: AbstractContextManager[Any] = field(default_factory=threading.RLock)

    def __reduce__(self) -> Any:
        return Kept, (self.spec, self.bound)

    def read(self, frame: Any, spec: Spec) -> Reading | None:
        """Return the model's reading if it serves a call with this `spec`, and otherwise None.

        A call may ask for other standard errors than the model has, and still share its reading. It cannot
        if its clusters are new values, or are a column that the model uses as a default predictor.
        """
        if any(getattr(spec, name) is not getattr(self.spec, name) for name in FIELDS - ERROR_FIELDS):
            return None
        source = self.reading.source if self.reading else open_source(frame)
        with running(source):
            if spec.cluster is not self.spec.cluster and cluster_values(source, spec.cluster):
                return None
            reading = self.reading = self.reading or Reading(source, self.spec, uses_y=True)
            if self.spec.cluster is None:
                clusters = name_list(source, spec.cluster, "cluster", key=True)
                if reading.design.selection.optional.intersection(clusters):
                    return None
                reading.with_clusters(clusters)
        return reading


def method(function: MethodT) -> MethodT:
    """Make a function a method of the accessor.

    Each argument that has the name of a field of `Spec` goes into `self._spec`, beside those that a model
    has bound. The body runs on a copy of `self`, so one call never affects another.
    """
    parameters = list(inspect.signature(function).parameters.values())[1:]
    names = [parameter.name for parameter in parameters]
    positional = [parameter.name for parameter in parameters if parameter.kind is not parameter.KEYWORD_ONLY]
    flags = {parameter.name for parameter in parameters if isinstance(parameter.default, bool)}
    shared = FIELDS.intersection(names)

    @wraps(function)
    def call(self: "Methods[Any, Any]", *args: Any, **kwargs: Any) -> Any:
        by_position = dict(zip(positional, args, strict=False))
        if len(args) > len(positional) or not by_position.keys().isdisjoint(kwargs):
            return function(self, *args, **kwargs)  # Python raises its usual TypeError
        arguments = by_position | kwargs
        for name, value in arguments.items():
            if name in flags:
                _check_flag(function.__name__, name, value, names)
            elif name in OPTION_WORDS and isinstance(value, str):
                arguments[name] = value.lower()
        # None means "not given", except that it is no valid choice for `missing`.
        given = {
            name: value
            for name, value in arguments.items()
            if name in shared and (value is not None or name == "missing")
        }
        if self._kept is not None:
            if again := sorted(self._kept.bound.intersection(given)):
                hint = ", and pass the other arguments by name" if args else ""
                raise CollinError(
                    f"The model already has {again[0]}=. Leave it out{hint}, or make another model."
                )
            if "y" in shared:
                arguments.setdefault("y", None)
        view = self._with(**given)
        view._method, view._given = function.__name__, frozenset(given)
        view._y_by_position = "y" in by_position
        view._refuse()
        return function(view, **arguments)

    owner = "plot" if function.__qualname__.startswith("Plot.") else "collin"
    function.__qualname__ = call.__qualname__ = f"{owner}.{function.__name__}"  # Python's own errors quote it
    return cast(MethodT, entry_point(call))


def _check_flag(method: str, name: str, value: Any, parameters: Sequence[str]) -> None:
    """Refuse text or a list where True or False belongs. Python would take "no" or a column name for True."""
    if value is None or isinstance(value, numbers.Real | np.bool_):
        return
    shown = repr(value) if isinstance(value, str | list | tuple) and len(value) <= 40 else "..."
    message = f"{method}() got {name}={shown}, but {name} is either True or False."
    if name == parameters[0] and "y" in parameters:  # so it was probably passed by position
        message += f" Pass other arguments by keyword: y={shown} for a target, or columns= for predictors."
    raise CollinError(message)


class Methods(Generic[FrameT, TableT]):
    """The base of the accessor's classes: a frame, the model's arguments, and the ways to open a call."""

    _spec = Spec()
    _kept: Kept | None = None  # only a model has this
    _method = ""  # the name of the method that is running
    _given: frozenset[str] = frozenset()  # the fields of the spec that this method was given
    _y_by_position = False

    def __init__(self, frame: FrameT) -> None:
        self._frame: Any = frame

    def _with(self, **arguments: Any) -> Self:
        """Return a copy with some of the model's arguments changed."""
        view = copy.copy(self)
        view._spec = replace(self._spec, **arguments)
        return view

    def _centred(self, center: bool) -> Self:
        """Centring does what an intercept does, so the warnings about a model without one do not apply."""
        return self._with(intercept=True) if center and not self._kept else self

    def _refuse(self, *features: str) -> None:
        """Refuse the call if the method, the model's arguments and `features` hold a refused pair."""
        refuse(f"{self._method}()", *self._spec.features, *features)

    def _diagnosis(self, target: Target = "unused") -> AbstractContextManager[Call]:
        """Open a call whose analysis needs a matrix of terms by terms, which limits their number."""
        return self._call(target, lambda _: True)

    def _penalised(self, target: Target = "needed") -> AbstractContextManager[Call]:
        """Open a call of ridge regression, which takes any number of terms as long as it has a target."""
        return self._call(
            target, lambda reading: target == "optional" and not reading.design.selection.targets
        )

    @contextmanager
    def _call(self, target: Target, needs_square: Callable[[Reading], bool]) -> Iterator[Call]:
        spec, kept = self._spec, self._kept
        with kept.lock if kept else nullcontext():
            reading = kept.read(self._frame, spec) if kept else None
            source = reading.source if reading else open_source(self._frame)
            with running(source) as notes:
                if reading is None:
                    # Working weights depend on the target, and all tables of a model rest on the same rows.
                    reading = Reading(source, spec, uses_y=target != "unused" or bool(spec.family or kept))
                selection = reading.design.selection
                if selection.absorb:
                    self._refuse("absorb=")  # a formula may absorb effects too
                if target == "needed" and not selection.targets:
                    raise CollinError(
                        "This needs a target. Pass y: a column name, a formula, a Series or an array."
                    )
                is_ambiguous = self._y_by_position and not reading.uses_y and spec.columns is None
                if is_ambiguous and lists_names(source, spec.y):
                    notes.append(
                        f"The first argument of {self._method}() is the target, so it leaves out "
                        f"{listing(spec.y)}. To examine those columns, pass them as columns=. To leave them "
                        "out without this warning, pass them as y=."
                    )
                call = Call(reading, notes, uses_y=target != "unused", kept=kept is not None)
                with call.sized(needs_square(reading)):
                    yield call
