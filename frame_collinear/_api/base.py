"""What every method stands on: its arguments become a `Spec`, and the `Spec` a reading of the frame."""

import copy
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Generic, Literal, Self, TypeAlias, TypeVar, cast

from .._design.names import name_list
from .._design.spec import FIELDS, Spec
from .._engine.call import Call, running
from .._engine.reading import Reading
from .._errors import CollinError
from .._sources import open_source

FrameT = TypeVar("FrameT")
TableT = TypeVar("TableT")
MethodT = TypeVar("MethodT", bound=Callable[..., Any])
Target: TypeAlias = Literal["unused", "optional", "needed"]


@dataclass
class Kept:
    """What a model keeps between its calls."""

    spec: Spec
    bound: frozenset[str]  # the arguments that it was given
    reading: Reading | None = None
    lock: AbstractContextManager[Any] = field(default_factory=threading.RLock)

    def __reduce__(self) -> Any:
        return Kept, (self.spec, self.bound)

    def read(self, frame: Any, spec: Spec) -> Reading | None:
        """The kept reading, if it is that of `spec`. Clusters change it only by taking a predictor."""
        if any(getattr(spec, name) is not getattr(self.spec, name) for name in FIELDS - {"cluster"}):
            return None
        source = self.reading.source if self.reading else open_source(frame)
        with running(source):
            reading = self.reading = self.reading or Reading(source, self.spec, uses_y=True)
            clusters = name_list(source, spec.cluster, "cluster", key=True)
            if reading.design.selection.optional.intersection(clusters):
                return None
            if clusters:
                reading.with_clusters(clusters)
        return reading


def method(function: MethodT) -> MethodT:
    """Take the arguments that describe the model, by their names, into the `_spec` that the body reads."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    shared = FIELDS.intersection(each.name for each in parameters)

    @wraps(function)
    def call(self: "Methods[Any, Any]", *args: Any, **kwargs: Any) -> Any:
        named = dict(zip(positional, args, strict=False)) | kwargs
        given = {name: value for name, value in named.items() if name in shared and value is not None}
        if "missing" in named:
            given["missing"] = named["missing"]
        if self._kept is not None:
            if again := sorted(self._kept.bound.intersection(given)):
                hint = ", and pass the other arguments by name" * bool(args)
                raise CollinError(
                    f"The model already has {again[0]}=. Leave it out{hint}, or make another model."
                )
            if "y" in shared and "y" not in named:
                kwargs["y"] = None
        view = self._with(**given)
        view._method, view._given = function.__name__, frozenset(given)
        return function(view, *args, **kwargs)

    owner = "plot" if function.__qualname__.startswith("Plot.") else "collin"
    function.__qualname__ = call.__qualname__ = f"{owner}.{function.__name__}"  # Python's own errors quote it
    return cast(MethodT, call)


class Methods(Generic[FrameT, TableT]):
    """A frame and, for a model, what it keeps."""

    _spec = Spec()
    _kept: Kept | None = None
    _method = ""
    _given: frozenset[str] = frozenset()

    def __init__(self, frame: FrameT) -> None:
        self._frame: Any = frame

    def _with(self, **arguments: Any) -> Self:
        view = copy.copy(self)
        view._spec = replace(self._spec, **arguments)
        return view

    def _centred(self, center: bool) -> Self:
        """Centring takes the place of an intercept, so there is nothing to warn of without one."""
        return self._with(intercept=True) if center and not self._kept else self

    def _diagnosis(self, target: Target = "unused") -> AbstractContextManager[Call]:
        """A call whose analysis relates every term to every other."""
        return self._call(target, lambda _: True)

    def _penalised(self, target: Target = "needed") -> AbstractContextManager[Call]:
        """A call of the ridge family, which takes any number of terms while it has a target to fit."""
        self._refuse_family()
        return self._call(
            target, lambda reading: target == "optional" and not reading.design.selection.targets
        )

    def _refuse_family(self) -> None:
        if family := self._spec.family:
            raise CollinError(
                f"{self._method}() is for least squares, and this model has family={family!r}. Use glm(), "
                "or a model without family=."
            )

    @contextmanager
    def _call(self, target: Target, square: Callable[[Reading], bool]) -> Iterator[Call]:
        spec, kept = self._spec, self._kept
        with kept.lock if kept else nullcontext():
            reading = kept.read(self._frame, spec) if kept else None
            source = reading.source if reading else open_source(self._frame)
            with running(source) as notes:
                reading = reading or Reading(source, spec, target != "unused" or bool(spec.family or kept))
                if target == "needed" and not reading.design.selection.targets:
                    raise CollinError(
                        "This needs a target. Pass y: a column name, a formula, a Series or an array."
                    )
                call = Call(reading, notes, uses_y=target != "unused", kept=kept is not None)
                with call.sized(square(reading)):
                    yield call
