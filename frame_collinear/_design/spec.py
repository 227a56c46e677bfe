"""One value that says what the model is. A plain call builds it, and `model()` keeps it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from .._errors import CollinError, check_choice

FAMILIES = ("binomial", "poisson")


@dataclass(frozen=True, eq=False)
class Spec:
    """The arguments as the user gave them. An argument of any method that has a field's name goes here."""

    y: Any = None
    columns: Any = None
    weights: Any = None
    intercept: bool = True
    missing: str = "drop"
    by: Any = None
    groups: Any = None
    absorb: Any = None
    family: str | None = None
    cluster: Any = None
    with_text: bool = False  # text columns are predictors too, as under the dot of a formula

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "level"))
        check_choice("family", self.family, (None, *FAMILIES))
        if self.family and self.absorb is not None:
            raise no_effects_in_a_family()

    def copied(self) -> "Spec":
        """The same, out of the reach of later changes to the user's lists and arrays."""
        return Spec(*(_copy(getattr(self, field.name)) for field in fields(self)))


def _copy(value: Any) -> Any:
    if isinstance(value, Iterator):
        return list(value)
    return value.copy() if hasattr(value, "copy") else value.clone() if hasattr(value, "scatter") else value


FIELDS = frozenset(field.name for field in fields(Spec))


def no_effects_in_a_family() -> CollinError:
    """The error for fixed effects in a logistic or Poisson model."""
    return CollinError(
        "absorb= is for least squares, and takes no family. Put C(column) in the formula instead."
    )
