"""The one call of `cupyx` that is allowed."""

from contextlib import contextmanager

from cupy import state


@contextmanager
def errstate(*, linalg):
    before, state.checked = state.checked, linalg == "raise"
    try:
        yield
    finally:
        state.checked = before
