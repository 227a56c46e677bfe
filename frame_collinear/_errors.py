"""Errors, warnings, and the wording that their messages share."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType
from typing import Any

_OURS = (os.path.dirname(__file__) + os.sep, contextlib.__file__)  # warnings are issued as a `with` ends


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


class OnlyTextError(CollinError):
    """No column is a predictor by default, but some would be if text counted."""


class SourceChangedError(CollinError):
    """Two passes did not find the same rows. It fails the call, and not only a group."""


def warn(message: str) -> None:
    """Issue a `CollinWarning` at the first line outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CollinWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8, *, quote: bool = True) -> str:
    """Items as `'a', 'b' and 'c'`, with those beyond `most` counted."""
    items = list(items)
    shown = [repr(item) if quote else str(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(argument: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is none of the named options."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise CollinError(f"{argument}={value!r} is not an option. Use one of {listing(choices)}.")


def import_extra(module: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-").replace("sklearn", "scikit-learn")
        raise MissingExtraError(
            f"This needs {package}, which comes with the {extra!r} extra. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of frame_collinear.'
        ) from error
