"""A progress bar that appears only when a call is slow and somebody can see it."""

import os
import sys
import time
import warnings
from typing import Any

DELAY_SECONDS = 2.0  # a quicker call is over before a bar could be read
_enabled = os.environ.get("FRAME_COLLINEAR_PROGRESS", "1") != "0"


def set_progress(enabled: bool) -> bool:
    """Turn progress bars on or off for the process, and return the previous setting.

    A bar appears after two seconds of work, on a terminal or in a notebook. The environment
    variable ``FRAME_COLLINEAR_PROGRESS=0`` starts the process with bars off.

    Examples
    --------
    >>> before = frame_collinear.set_progress(False)
    >>> frame_collinear.set_progress(before)
    False
    """
    global _enabled
    before, _enabled = _enabled, bool(enabled)
    return before


def _watched() -> bool:
    """Tell whether the process runs in a notebook or on a terminal."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """The progress of one call, stage by stage. Only the calling thread touches it."""

    def __init__(self) -> None:
        self._bar: Any = None
        self.restart()

    def restart(self) -> None:
        """Begin a call."""
        self.visible = _enabled and _watched()
        self._began = time.monotonic()
        self.stage("", None, "")

    def stage(self, title: str, total: int | None, unit: str) -> None:
        """Start counting again, toward `total` if that is known."""
        self.close()
        self._title, self._total, self._unit, self._done = title, total, unit, 0

    def advance(self, amount: int = 1) -> None:
        """Count finished work."""
        if not self.visible:
            return
        self._done += amount
        if self._bar is not None:
            if self._total is not None and self._done > self._total:
                self._bar.total = self._total = 2 * self._total  # this stage reads the rows a second time
            self._bar.update(amount)
        elif time.monotonic() - self._began >= DELAY_SECONDS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc=f"collin: {self._title}",
                total=self._total,
                initial=self._done,
                unit=f" {self._unit}",
                unit_scale=self._unit == "rows",
                leave=False,
            )

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
