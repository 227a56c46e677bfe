"""Random frames. Each has the same columns, so that any model can be fitted to any of them.

    x0, x1, ...   correlated numbers         pos               a positive number
    g, h, many    categoricals               f, t, s           a panel's unit and time, and a third factor
    w             weights                    part, fold, c     keys for by=, groups= and cluster=
    y, y2         numeric targets            hit, outcome      a yes-or-no target, as 0/1 and as text
    count         a Poisson target           share             a binomial target between 0 and 1

A quirk is a function that makes a frame awkward in one way. Each has a random stream of its own, so a failing
case can lose one quirk and keep the others as they were.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

OF_PREDICTORS = {}  # quirks that the targets then follow
OF_FRAME = {}  # quirks that come after the targets are made


@dataclass(frozen=True)
class Data:
    """All that is needed to make one frame again."""

    seed: int
    rows: int
    width: int
    quirks: tuple = ()

    def frame(self):
        frame = _predictors(self._stream("predictors"), self.rows, self.width)
        self._apply(OF_PREDICTORS, frame)
        _add_targets(frame, self._stream("targets"))
        self._apply(OF_FRAME, frame)
        return frame

    def _stream(self, name):
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def _apply(self, quirks, frame):
        for name, quirk in quirks.items():
            if name in self.quirks:
                quirk(frame, self._stream(name))


def draw_data(random):
    """Most frames are small, since the oracle refits once for each row. `routes` makes them act as large."""
    shape = random.choice(["tiny", "small", "medium", "wide"], p=[0.1, 0.6, 0.2, 0.1])
    rows = {"tiny": (3, 12), "small": (16, 60), "medium": (60, 160), "wide": (6, 24)}[shape]
    width = {"tiny": (3, 5), "small": (3, 7), "medium": (3, 10), "wide": (12, 40)}[shape]
    names = [*OF_PREDICTORS, *OF_FRAME]
    quirks = random.choice(names, random.integers(0, 6), replace=False).tolist()
    seed = int(random.integers(10**6))
    return Data(seed, int(random.integers(*rows)), int(random.integers(*width)), tuple(sorted(quirks)))


def numbered(frame):
    """The names x0, x1, ... of a frame."""
    return [name for name in frame if name[0] == "x"]


def _predictors(random, rows, width):
    def codes(levels):
        return random.integers(0, max(levels, 2), rows)

    x = random.normal(size=(rows, 1)) + random.uniform(0.2, 2) * random.normal(size=(rows, width))
    x = x * random.uniform(0.5, 3, width) + random.uniform(-2, 2, width)
    columns = {f"x{j}": x[:, j] for j in range(width)}
    columns["pos"] = random.lognormal(size=rows)
    columns["g"] = np.array(list("abcd"), dtype=object)[codes(random.integers(2, 5))]
    columns["h"] = codes(3)
    columns["many"] = codes(min(rows // 5, 28))
    columns["f"] = codes(rows // random.integers(4, 12))
    columns["t"] = codes(random.integers(4, 9))
    columns["s"] = codes(2)
    columns["part"] = codes(random.integers(2, 4))
    columns["fold"] = codes(random.choice([3, 5, rows // 2]))
    columns["c"] = codes(random.choice([4, 8, rows // 2]))
    columns["w"] = random.uniform(0.3, 3, rows)
    return pd.DataFrame(columns)


def _add_targets(frame, random):
    x, rows = frame[numbered(frame)].to_numpy(float), len(frame)
    x = x - np.median(x, axis=0)
    typical = np.median(np.abs(x), axis=0)
    signal = x / np.where(typical > 0, typical, 1) @ random.normal(size=x.shape[1]) / np.sqrt(x.shape[1])
    signal += 0.3 * np.sin(frame["f"].to_numpy()) + 0.3 * frame["h"].to_numpy()
    frame["y"] = 3 + signal + 10 ** random.uniform(-2, 0.5) * random.normal(size=rows)
    frame["y2"] = random.normal(size=rows) - 0.2 * signal
    frame["hit"] = (random.random(rows) < expit(0.5 * signal)).astype(int)
    frame["outcome"] = np.where(frame["hit"], "case", "control").astype(object)
    frame["share"] = random.binomial(6, expit(0.5 * signal)) / 6
    frame["count"] = random.poisson(np.exp(0.7 + 0.3 * np.clip(signal, -8, 8)))


def of_predictors(quirk):
    OF_PREDICTORS[quirk.__name__] = quirk
    return quirk


def of_frame(quirk):
    OF_FRAME[quirk.__name__] = quirk
    return quirk


def _one_row(frame, random):
    return np.arange(len(frame)) == random.integers(len(frame))


def _some_rows(frame, random):
    return _one_row(frame, random) | (random.random(len(frame)) < 0.07)


@of_predictors
def heavy_tails(frame, random):
    for name in numbered(frame):
        frame[name] = random.standard_cauchy(len(frame))


@of_predictors
def distinct_times(frame, random):
    frame["t"] = random.permutation(len(frame))


@of_predictors
def unconnected_blocks(frame, random):
    """Odd units are seen only at odd times, so the two sets of effects lose a further rank."""
    frame["t"] = frame["t"] // 2 * 2 + frame["f"] % 2


@of_predictors
def nested_keys(frame, random):
    frame["c"] = frame["f"] // 2
    frame["h"] = frame["f"] % 3


@of_predictors
def level_in_one_fold(frame, random):
    frame["g"] = frame["g"].mask(frame["fold"] == frame["fold"].iloc[0], "e")


@of_predictors
def rare_level(frame, random):
    """A level of one row. Half of the time it sorts first, and so is the reference."""
    frame["g"] = frame["g"].mask(_one_row(frame, random), str(random.choice(["A", "z"])))


@of_predictors
def singletons(frame, random):
    """Rows alone in their unit. The first also holds the only row of a level of h."""
    rows = np.flatnonzero(_some_rows(frame, random))
    frame.loc[rows, "f"] = 100 + np.arange(len(rows))
    frame.loc[rows[0], "h"] = random.choice([-1, 7])


@of_predictors
def small_parts(frame, random):
    frame["part"] = random.integers(0, max(len(frame) // 12, 2), len(frame))
    frame["part"] = frame["part"].mask(_one_row(frame, random), 99)


@of_predictors
def shifted_part(frame, random):
    frame["x0"] += 10 ** random.uniform(1, 4) * (frame["part"] == 1)


@of_predictors
def large_means(frame, random):
    for name in numbered(frame)[:2]:
        frame[name] += 10 ** random.uniform(2, 6)


@of_predictors
def integers(frame, random):
    for name in numbered(frame)[:2]:
        frame[name] = np.rint(4 * frame[name]).astype(int)


@of_predictors
def explained_by_effects(frame, random):
    """Like an age, which is a unit's start plus the time."""
    frame["x1"] = 10 * np.cos(frame["f"]) + random.integers(2) * frame["t"]


@of_predictors
def true_outlier(frame, random):
    """A far value that the targets follow."""
    frame["x0"] = frame["x0"].mask(_one_row(frame, random), 999_999)


@of_predictors
def near_dependence(frame, random):
    frame["x2"] = frame["x0"] - frame["x1"] + 10 ** random.uniform(-7, -1) * random.normal(size=len(frame))


@of_predictors
def exact_sum(frame, random):
    frame[numbered(frame)[-1]] = frame["x0"] + 2 * frame["x1"]


@of_predictors
def shifted_copy(frame, random):
    frame["x1"] = frame["x0"] + 273.15


@of_predictors
def dummy_of_a_level(frame, random):
    frame["x2"] = (frame["g"] == "b").astype(float)


@of_predictors
def constant_column(frame, random):
    frame["x2"] = random.choice([0.0, 0.1, 7.0])


@of_predictors
def column_of_one_row(frame, random):
    frame["x2"] = 2.5 * _one_row(frame, random)


@of_predictors
def odd_units(frame, random):
    for name in numbered(frame):
        frame[name] = frame[name] * 10 ** random.uniform(-5, 5)


@of_frame
def perfect_fit(frame, random):
    frame["y"] = 2.0 * frame["x0"] + 1


@of_frame
def large_target(frame, random):
    frame["y"] = (frame["y"] + 1e4) * 10 ** random.uniform(-6, 6)


@of_frame
def fill_value(frame, random):
    """A far value that the targets do not follow."""
    frame["x0"] = frame["x0"].mask(_one_row(frame, random), 9_999_999)


@of_frame
def outlier_in_target(frame, random):
    frame["y"] = frame["y"].mask(_one_row(frame, random), -99_999.0)


@of_frame
def repeated_rows(frame, random):
    source = np.where(_some_rows(frame, random), 0, np.arange(len(frame)))
    for name in numbered(frame):
        frame[name] = frame[name].to_numpy()[source]


@of_frame
def extreme_weights(frame, random):
    frame["w"] = random.lognormal(sigma=4, size=len(frame))


@of_frame
def light_reference_level(frame, random):
    frame["w"] *= np.where((frame["h"] == 0) | (frame["g"] == "a"), 10 ** random.uniform(-14, -6), 1.0)


@of_frame
def survey_weights(frame, random):
    frame["w"] = np.ceil(3000 * frame["w"]).astype(int)


@of_frame
def zero_weights(frame, random):
    frame["w"] = frame["w"].mask(_some_rows(frame, random), 0)


@of_frame
def gaps(frame, random):
    for name in random.choice(["x0", "x1", "pos", "y", "y2", "share", "w"], 3, replace=False):
        frame[name] = frame[name].mask(_some_rows(frame, random))


@of_frame
def gaps_in_labels(frame, random):
    frame["g"] = frame["g"].mask(_some_rows(frame, random), None)


@of_frame
def gaps_in_keys(frame, random):
    for name in ("f", "part"):
        frame[name] = frame[name].mask(_one_row(frame, random))


@of_frame
def float32(frame, random):
    for name in [*numbered(frame), "pos", "y"]:
        if frame[name].dtype == float and random.random() < 0.85:
            frame[name] = frame[name].astype("float32")


@of_frame
def declared_levels(frame, random):
    """A categorical in an order of its own, with a level that no row has."""
    levels = [*sorted(frame["g"].dropna().unique()), "unused"]
    frame["g"] = pd.Categorical(frame["g"], random.permutation(levels).tolist())


@of_frame
def dates(frame, random):
    frame["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["t"], unit="D")


@of_frame
def text_keys(frame, random):
    for name in ("f", "fold", "c"):
        frame[name] = frame[name].map(lambda value: None if pd.isna(value) else f"k{value:.0f}")


@of_frame
def sorted_rows(frame, random):
    """Sorted by a key, so that a block or a partition sees only some of the levels."""
    ordered = frame.sort_values(str(random.choice(["g", "f", "t", "part", "y"])), kind="stable")
    for name, column in ordered.reset_index(drop=True).items():
        frame[name] = column


@of_frame
def shuffled_index(frame, random):
    frame.index = 3 * random.permutation(len(frame))
