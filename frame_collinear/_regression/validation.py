"""The former names of the holdouts."""

from .by_row import ByRow
from .holdout import Holdout as Validator
from .holdouts import holdout_for as validator

__all__ = ["ByRow", "Validator", "validator"]
