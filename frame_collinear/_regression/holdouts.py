"""The one place that asks what a model holds out, in order to judge a least-squares fit."""

from .by_group import ByGroup
from .by_row import ByRow
from .forward import Forward
from .holdout import Holdout
from .spectrum import Spectrum


def holdout_for(spectrum: Spectrum) -> Holdout:
    """Hold out the future under `time=`, one group at a time under `groups=`, and else one row at a time."""
    setting = spectrum.problem.setting
    if setting.time is not None:
        return Forward(spectrum)
    if setting.folds is not None:
        return ByGroup(spectrum)
    return ByRow(spectrum)
