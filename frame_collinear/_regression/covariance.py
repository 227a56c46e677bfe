"""The kind of standard error that a call asks for."""

from typing import NamedTuple

from .._errors import listing
from .._types import Name

# For each kind of robust error, the power of one less the leverage that divides a squared residual.
LEVERAGE_POWERS = {"hc0": 0, "hc1": 0, "hc2": 1, "hc3": 2}


class Covariance(NamedTuple):
    """How the covariance of the estimates is found.

    With `clusters`, the kind is "hc1" or "hc0", and says whether the variance is scaled by (n - 1) / (n - k).
    """

    kind: str = "classical"
    clusters: tuple[Name, ...] = ()
    time: Name = None  # for "hac"
    lags: int | None = None  # for "hac"; None stands for the rule of thumb

    @property
    def classical(self) -> bool:
        """Whether the errors are taken to be independent, with the variance that the model gives them."""
        return self.kind == "classical"

    @property
    def keys(self) -> tuple[Name, ...]:
        """The columns within whose levels the scores are added up: the clusters, the time, or none."""
        return (self.time,) if self.kind == "hac" else self.clusters

    def describe(self) -> str:
        """Words that complete "The standard errors are ..."."""
        if self.clusters:
            return f"clustered by {listing(self.clusters)}"
        if self.kind == "hac":
            return f"robust to unequal variances and to correlation over {self.time!r} (HAC)"
        return "classical" if self.classical else f"robust to unequal variances ({self.kind.upper()})"


CLASSICAL = Covariance()
