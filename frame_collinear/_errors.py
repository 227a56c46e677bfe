"""The package's errors and warnings, and helpers for writing their messages."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from types import FrameType
from typing import Any, TypeVar, cast

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Files that are not the user's. contextlib is among them because warnings are issued as a `with` block ends.
_OUR_FILES = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
# What to install, where that differs from the name that is imported.
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "great_tables": "great-tables"}
_CUDF_DISTRIBUTIONS = {"cuda12": "cudf-cu12", "cuda13": "cudf-cu13"}


class CollinError(ValueError):
    """Input that has no right answer. The message names the cause and the way out."""

    __module__ = "frame_collinear"


class CollinWarning(UserWarning):
    """Something about a result that its reader has to know."""

    __module__ = "frame_collinear"


class MissingExtraError(CollinError, ImportError):
    """An optional package is needed and is not installed."""


class OutOfMemoryError(CollinError, MemoryError):
    """The host or the device has too little memory for the call."""


class SourceChangedError(CollinError):
    """Two passes did not find the same rows. Under `by=` this fails the whole call, not only one group."""


def entry_point(function: FunctionT) -> FunctionT:
    """Decorate a public function, so that a mistake in calling it shows only the user's line and our message.

    Any other exception is a fault of this package or of another, and keeps its whole traceback. So does every
    exception in Python's development mode (`python -X dev`).
    """

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except (CollinError, CollinWarning, TypeError) as error:
            wrong_arguments = str(error).startswith(f"{function.__qualname__}()")
            if (wrong_arguments or not isinstance(error, TypeError)) and not sys.flags.dev_mode:
                _forget_our_frames(error)
            raise  # a bare `raise` adds no entry for this frame

    return cast(FunctionT, call)


def _forget_our_frames(error: BaseException | None) -> None:
    """Clear the traceback of an error, and of each error behind it that was caught inside this package."""
    while error is not None and error.__traceback__ is not None:
        if not error.__traceback__.tb_frame.f_code.co_filename.startswith(_OUR_FILES):
            return  # the user was handling this one when they called us
        error.__traceback__ = None
        error = error.__cause__ or error.__context__


def warn(message: str) -> None:
    """Issue a `CollinWarning` that points at the first line outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CollinWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8, *, quote: bool = True) -> str:
    """Write items as `'a', 'b' and 'c'`. Those beyond the first `most` are only counted."""
    items = list(items)
    shown = [repr(item) if quote else str(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in `1 row` and `2 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(argument: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is none of the named options."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise CollinError(f"{argument}={value!r} is not an option. Use one of {listing(choices)}.")


def import_extra(module: str, extra: str) -> Any:
    """Import an optional package, or raise an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        imported = module.partition(".")[0]
        package = _CUDF_DISTRIBUTIONS.get(extra) or _DISTRIBUTIONS.get(imported, imported)
        raise MissingExtraError(
            f"This needs {package}, which comes with the {extra!r} extra. Run `pip install {package}` in "
            f"the environment of this Python, {sys.executable}."
        ) from error
