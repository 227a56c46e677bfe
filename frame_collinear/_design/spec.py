"""The arguments that describe a model, as one value. A plain call builds it, and `model()` keeps it."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from .._core.refusals import refuse
from .._errors import CollinError, check_choice
from .names import is_label

WordT = TypeVar("WordT", bound=str | None)

FAMILIES = ("binomial", "poisson")
FAMILY_SYNONYMS = {"logit": "binomial", "logistic": "binomial"}
COVARIANCES = ("classical", "hc0", "hc1", "hc2", "hc3", "hac")


def choice(
    argument: str, value: Any, choices: Sequence[WordT], synonyms: Mapping[str, str] | None = None
) -> WordT:
    """Return the option among `choices` that `value` spells, in any case. Refuse any other value."""
    if isinstance(value, str):
        word = (synonyms or {}).get(value.lower(), value.lower())
        if word in choices:
            value = word
    check_choice(argument, value, choices)
    return choices[choices.index(value)]


@dataclass(frozen=True, eq=False)
class Spec:
    """The arguments as the user gave them, except that option words have their standard spelling.

    When a method has a parameter with the name of one of these fields, its argument is stored here.
    """

    y: Any = None
    columns: Any = None
    weights: Any = None
    intercept: bool = True
    missing: str = "drop"
    by: Any = None
    groups: Any = None
    absorb: Any = None
    family: str | None = None
    time: Any = None
    event: Any = None
    cov: str | None = None
    cluster: Any = None
    lags: int | None = None
    with_text: bool = False  # whether text columns are predictors by default, as under the dot of a formula

    def __post_init__(self) -> None:
        words = {
            "missing": choice("missing", self.missing, ("drop", "raise", "level")),
            "family": choice("family", self.family, (None, *FAMILIES), FAMILY_SYNONYMS),
            "cov": None if self.cov is None else choice("cov", self.cov, COVARIANCES),
        }
        for name, word in words.items():
            object.__setattr__(self, name, word)
        if self.event is not None and not is_label(self.event):
            raise CollinError("event= takes one label of the target: the one that counts as 1.")
        self._check_errors()
        refuse(*self.features)

    def _check_errors(self) -> None:
        """Check that the arguments about standard errors make sense together."""
        if self.cov == "hac" and self.time is None:
            raise CollinError(
                "cov='hac' needs the time of each row. Give it to the model, as in "
                "df.collin.model(y, time='date').ols(cov='hac')."
            )
        if self.lags is None:
            return
        if isinstance(self.lags, bool) or not isinstance(self.lags, numbers.Integral) or self.lags < 0:
            raise CollinError(f"lags={self.lags!r} is not allowed. Give a whole number of at least 0.")
        if self.cov != "hac":
            raise CollinError("lags= belongs to Newey-West errors. Pass cov='hac' too, or leave out lags=.")

    @property
    def features(self) -> list[str]:
        """The arguments that are in use, as the table of refusals spells them."""
        optional = ("weights", "by", "groups", "absorb", "family", "time", "cluster")
        features = [f"{name}=" for name in optional if _is_given(getattr(self, name))]
        if self.cov is not None:
            features.append(f"cov={self.cov!r}")
        return features

    def copied(self) -> "Spec":
        """Return a copy that later changes to the user's lists and arrays do not reach."""
        return Spec(*(_copy(getattr(self, field.name)) for field in fields(self)))


FIELDS = frozenset(field.name for field in fields(Spec))
ERROR_FIELDS = frozenset({"cov", "cluster", "lags"})  # these change the standard errors, and not the fit


def _is_given(value: Any) -> bool:
    """An empty list of names asks for nothing, like None."""
    return bool(value) if isinstance(value, list | tuple) else value is not None


def _copy(value: Any) -> Any:
    if isinstance(value, Iterator):
        return list(value)
    if hasattr(value, "copy"):
        return value.copy()
    if hasattr(value, "scatter"):  # a Polars Series, which this method changes in place
        return value.clone()
    return value
