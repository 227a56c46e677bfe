"""The one place that turns `cov=`, `cluster=`, `lags=` and `time=` into a kind of standard error."""

from .._design.spec import Spec
from .._errors import CollinError, listing
from .._regression.covariance import Covariance
from .reading import Reading


def covariance_of(reading: Reading, spec: Spec) -> Covariance:
    """The standard errors that a call asks for.

    Pass the call's own `spec`, since a model's reading also serves calls that ask for other errors.
    """
    kind, clusters = spec.cov or "classical", tuple(reading.design.selection.cluster)
    if kind == "hac":
        return Covariance(kind, time=reading.setting.time, lags=spec.lags)
    if not clusters:
        return Covariance(kind)
    if len(clusters) > 2:
        raise CollinError(f"cluster= takes one name or two, but got {listing(clusters)}.")
    # As in R's sandwich::vcovCL, least squares has the correction of hc1, and a family only on request.
    if spec.family:
        return Covariance("hc1" if kind == "hc1" else "hc0", clusters)
    if kind == "hc0":
        raise CollinError(f"cluster= has one correction of its own, like hc1's. Leave out cov={kind!r}.")
    return Covariance("hc1", clusters)
