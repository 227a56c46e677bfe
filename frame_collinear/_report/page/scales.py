"""The axes of the page's charts: where a value lies, and which round values get a label."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats

MOST_TICKS = 5  # so that their labels fit side by side on a phone
PADDING = 0.04  # of the range at each end, so that no mark touches the edge


class Scale(NamedTuple):
    """An axis from `low` to `high`."""

    low: float
    high: float
    is_log: bool = False

    @classmethod
    def around(cls, values: Floats, *, is_log: bool = False) -> "Scale":
        """An axis that holds all finite values, with a little room at both ends."""
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (1.0, 1.0)
        if is_log:
            room = max((high / low) ** PADDING, 1.01)
            return cls(low / room, high * room, is_log)
        room = PADDING * (high - low) or abs(high) or 1.0
        return cls(low - room, high + room)

    def share(self, values: Any) -> Any:
        """Where values lie, from 0 to 1. One beyond an end lies at that end."""
        values = np.clip(values, self.low, self.high)
        if self.is_log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self) -> dict[float, str]:
        """A few round values, with their labels."""
        if self.is_log:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            halfway = [m * 10.0**power for power in range(powers.start - 1, powers.stop) for m in (1, 3)]
            halfway = [value for value in halfway if self.low <= value <= self.high]
            if 3 <= len(halfway) <= MOST_TICKS:
                return {value: _label(value) for value in halfway}
            if len(powers) > 1:
                stride = math.ceil(len(powers) / (MOST_TICKS - 1))
                return {10.0**power: _label(10.0**power) for power in powers[::stride]}
        least_step = (self.high - self.low) / MOST_TICKS
        unit = 10.0 ** math.floor(math.log10(least_step))
        step = next(unit * multiple for multiple in (1, 2, 2.5, 5, 10, 20) if unit * multiple >= least_step)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return {multiple * step: _label(multiple * step) for multiple in multiples}


def _label(value: float) -> str:
    """A round number in few characters, such as 250, 20k, 1.5M or 1e-6."""
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        short = f"{value / size:.12g}"
        if max(size, 1e4) <= abs(value) < 1e9 and len(short.lstrip("-")) <= 4:
            return short.replace("-", "−") + suffix
    text = f"{value:.12g}"
    if value and not 1e-3 <= abs(value) < 1e9:
        digits, _, power = f"{value:.11e}".partition("e")
        text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    return text.replace("-", "−")
