"""A model as dense matrices, on the rows that it uses."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from . import NoAnswer, Undecidable
from .encoding import CATEGORICAL, ROUNDING, Encoding, keys_of, numbers, reads
from .span import DOUBTFUL, Span, lengths

INTERCEPT = "(intercept)"
JITTER = 0.05  # as a share of the rounding: small enough to leave every exact dependency exact
FAR = 100.0  # times its column's typical size, from which the manual calls a value far
PERFECT_FIT = 0.04  # the share of its rounding under which the manual calls a residual zero
LIGHT = 1e6  # a row that is lighter by this factor has a share in sums of squared scores of under 1e-12


@dataclass(frozen=True)
class Dense:
    """The regression of y on [z, x] with weights w. z is the intercept, or the fixed effects' dummies."""

    model: object
    encoding: Encoding
    used: np.ndarray  # a mask over the rows of the frame
    z: np.ndarray
    x: np.ndarray
    y: np.ndarray
    w: np.ndarray
    offset: np.ndarray
    x_rounding: np.ndarray  # of each entry
    y_rounding: np.ndarray
    names: list  # of the columns of x
    owners: list  # the term of the formula that each column of x is from
    has_target: bool = True
    jitter: int | None = None  # the seed, if the values have been moved
    dependent: tuple = ()  # see `span`
    memo: dict = field(default_factory=dict, init=False)

    @property
    def n(self):
        return len(self.y)

    @property
    def has_intercept(self):
        return self.z.shape[1] == 1 and not self.model.absorb

    @cached_property
    def has_float32(self):
        return (self.encoding.frame.dtypes == "float32").any()

    @cached_property
    def has_light_rows(self):
        return self.w.max() > LIGHT * self.w.min()

    @property
    def labels(self):
        """The rows of a table of coefficients."""
        return [INTERCEPT, *self.names] if self.has_intercept else self.names

    @property
    def shown(self):
        """The columns of [z, x] that have a label. Fixed effects have none."""
        return slice(0 if self.has_intercept else self.z.shape[1], None)

    @property
    def terms(self):
        """The columns of x of each term of the formula."""
        return {term: np.flatnonzero(np.array(self.owners) == term) for term in dict.fromkeys(self.owners)}

    def key(self, name):
        """A column of the frame, as codes in sorted order, on the used rows."""
        return pd.factorize(self.encoding.frame[name][self.used], sort=True)[0]

    @cached_property
    def root_w(self):
        return np.sqrt(self.w)

    @cached_property
    def design(self):
        return np.hstack([self.z, self.x])

    def _rounding_of(self, rows):
        """The rounding of some weighted rows. A real refit has none from an outlier that it leaves out."""
        x, w, rounding = self.x[rows], self.w[rows], self.x_rounding[rows]
        if self.jitter is None and 0 < len(x) < self.n and not self.model.family:
            spared = (self._arithmetic[rows] - _arithmetic_rounding(x, 0.0, w)).clip(0.0)
            rounding = np.maximum(rounding - spared, ROUNDING["float64"] * np.abs(x))
        return self.root_w[rows, None] * np.hstack([ROUNDING["float64"] * self.z[rows], rounding])

    @cached_property
    def _arithmetic(self):
        return _arithmetic_rounding(self.x, 0.0, self.w)

    def span_of(self, rows=slice(None), columns=slice(None), skipped=()):
        """The span of some columns of the weighted design, on some rows."""
        weighted = self.root_w[:, None] * self.design
        doubt = JITTER if self.jitter is not None and self.has_float32 else 0.0
        noise = lengths(self._rounding_of(rows)[:, columns])
        return Span(
            weighted[rows][:, columns], noise, doubt, self.has_light_rows and not self.model.family, skipped
        )

    @cached_property
    def span(self):
        """The later column of each dependency is dropped, unless the `dependent` ones serve as well."""
        span = self.span_of()
        if self.dependent:
            other = self.span_of(
                skipped=self.z.shape[1] + np.flatnonzero(np.isin(self.names, self.dependent))
            )
            return other if other.rank == span.rank else span
        return span

    @cached_property
    def z_span(self):
        return self.span_of(columns=slice(self.z.shape[1]))

    @property
    def residual_df(self):
        return self.n - self.span.rank

    @property
    def involved(self):
        """Whether each column of x is in an exact dependency."""
        return self.span.involved[self.z.shape[1] :]

    @cached_property
    def is_constant(self):
        """Whether z alone explains each column of x."""
        beyond_z = self.span.equations[self.z_span.rank :, self.z.shape[1] :]
        return ~beyond_z.any(axis=0)

    @cached_property
    def within(self):
        """The weighted x, less what z explains: centred if z is the intercept."""
        return self.z_span.residuals(self.root_w[:, None] * self.x) * ~self.is_constant

    @cached_property
    def weighted_y(self):
        return self.root_w * (self.y - self.offset)

    def y_in_roundings(self, span):
        """What a span leaves of the target, as a multiple of the rounding that this can carry."""
        return span.residual_in_roundings(self.weighted_y, np.linalg.norm(self.root_w * self.y_rounding))

    def explains_y(self, span):
        """Whether a span fits the target exactly. The manual allows less rounding here than for rank."""
        multiple = self.y_in_roundings(span)
        if self.jitter is None and 0.01 < multiple < DOUBTFUL[1]:
            raise Undecidable("the residuals are about as large as their rounding")
        return multiple < 1

    @cached_property
    def residuals(self):
        """The weighted residuals of least squares."""
        return self.span.residuals(self.weighted_y) * (not self.explains_y(self.span))

    @cached_property
    def total_ss(self):
        """The sum of squares that R² is a share of. It is missing for a constant target."""
        span = self.conventional.z_span
        return np.nan if self.explains_y(span) else np.square(span.residuals(self.weighted_y)).sum()

    @cached_property
    def conventional(self):
        """Where a categorical stands in for the intercept: the same fit with one, and a reference level."""
        levels = self.terms.get(self.encoding.in_place_of_intercept)
        if levels is None or self.z.size:
            return self
        others = np.delete(np.arange(len(self.names)), levels[:1] if len(levels) > 1 else [])
        return self.with_intercept().with_columns(others)

    def with_intercept(self):
        return self if self.z.size else replace(self, z=np.ones((self.n, 1)))

    def with_columns(self, columns):
        """The model of some columns of x."""
        columns = np.array(columns, dtype=int)
        return replace(
            self,
            x=self.x[:, columns],
            x_rounding=self.x_rounding[:, columns],
            names=[self.names[j] for j in columns],
            owners=[self.owners[j] for j in columns],
        )

    def with_rows(self, rows):
        """The model of some of the used rows, with the same columns."""
        used = self.used.copy()
        used[self.used] = rows
        per_row = ("z", "x", "y", "w", "offset", "x_rounding", "y_rounding")
        return replace(self, used=used, **{name: getattr(self, name)[rows] for name in per_row})

    def jittered(self, seed):
        """The same model, with each value moved by a small share of its rounding.

        float32 values are exact numbers like any others, so they move only as far as float64 ones. But an
        exact dependency holds only to their own rounding, and making it exact has to move them that far.
        """
        random = np.random.default_rng(seed)

        def moved(values, rounding, is_dependent):
            if self.has_float32 and not is_dependent:
                rounding = np.minimum(rounding, 10 * _arithmetic_rounding(values, np.abs(values), self.w))
            return values + JITTER * rounding * random.uniform(-1, 1, values.shape)

        x = moved(self.x, self.x_rounding, self.involved.any())
        y = self.y if self.model.family else moved(self.y, self.y_rounding, not self.residuals.any())
        w = self.w * (1 + JITTER * ROUNDING["float64"] * random.uniform(-1, 1, self.n))
        return replace(self, x=x, y=y, w=w, jitter=seed)


def _arithmetic_rounding(values, sizes, w):
    """Sums over the rows leave an error in proportion to the spread of the whole column.

    It falls evenly on the weighted rows, so a light row gets more of it in the column's own units.
    """
    lightness = np.sqrt(np.maximum(w.mean() / w, 1.0))
    spread = np.sqrt(np.average(np.square(values - np.average(values, axis=0, weights=w)), axis=0, weights=w))
    return ROUNDING["float64"] * (sizes + np.multiply.outer(lightness, spread))


def used_rows(frame, model, with_target=True):
    """The rows that are complete, have a positive weight, and are not alone in a level of a fixed effect."""
    parts = [*model.term_list(frame), *model.absorb, model.weights]
    if with_target:
        parts += [model.target, model.offset]
    names = reads(" ".join(filter(None, parts)))
    if model.missing == "level":
        names = [
            name for name in names if name not in (*CATEGORICAL.values(), *reads(" ".join(model.absorb)))
        ]
    used = frame[names].notna().all(axis=1).to_numpy().copy()
    if model.weights:
        used &= frame[model.weights].to_numpy(float) > 0
    keys = [np.unique(keys_of(frame, effect), return_inverse=True)[1] for effect in model.absorb]
    while True:
        alone = np.zeros(len(frame), dtype=bool)
        for codes in keys:
            alone |= used & (np.bincount(codes, used)[codes] == 1)
        if not alone.any():
            return used
        used &= ~alone


def _target(frame, model, target, used):
    if target != "outcome":
        return (each[used, 0] for each in numbers(target, frame, frame))
    if frame[target].nunique() < 2:
        raise NoAnswer("'outcome'")
    return (frame[target][used] == (model.event or "control")).to_numpy(float), np.zeros(used.sum())


def _check_far_values(x):
    """The manual says that beside a value of 1e13 times their spread, the others may count as rounding."""
    distances = np.abs(x - np.median(x, axis=0))
    typical = np.median(distances, axis=0)
    if np.any((typical > 0) & (typical < ROUNDING["float64"] * distances.max(axis=0))):
        raise Undecidable("most of a column is rounding beside its largest value")


def dense(frame, model, target, with_target=True):
    """The model's matrices. Without `with_target`, a gap in the target or the offset costs no row."""
    used = used_rows(frame, model, with_target)
    if used.sum() < 2:
        raise NoAnswer("row|vary|distinct")  # scale() and poly() may be the first to notice
    encoding = Encoding(model, frame, used)
    rows = frame[used]
    x, x_rounding = encoding.predictors(rows)
    _check_far_values(x)
    y, y_rounding = _target(frame, model, target, used) if with_target else np.zeros((2, len(rows)))
    w = rows[model.weights].to_numpy(float) if model.weights else np.ones(len(rows))
    offset = (
        numbers(model.offset, rows, frame)[0][:, 0] if model.offset and with_target else np.zeros(len(rows))
    )
    result = Dense(
        model,
        encoding,
        used,
        encoding.unpenalised(rows),
        x,
        y,
        w,
        offset,
        x_rounding + _arithmetic_rounding(x, 0.0, w),
        y_rounding + _arithmetic_rounding(y, 0.0 if model.family else np.abs(offset), w),
        encoding.names,
        encoding.owners,
        with_target,
    )
    if model.absorb and result.z_span.rank == result.n:
        raise NoAnswer("degrees of freedom")
    return _confirmed(result, target) if result.has_float32 and not model.family else result


def _confirmed(dense, target):
    """The manual asks a float32 dependency or perfect fit to hold also when all rows have an even say.

    If one does not, the columns that are then in none have only the rounding of float64.
    """
    is_perfect = dense.has_target and dense.y_in_roundings(dense.span) < PERFECT_FIT
    if not dense.residual_df or not (is_perfect or dense.involved.any()):
        return dense
    frame, used = dense.encoding.frame, dense.used

    def roundings(frame):
        of_y = _target(frame, dense.model, target, used) if dense.has_target else np.zeros((2, dense.n))
        return np.column_stack([Encoding(dense.model, frame, used).predictors(frame[used])[1], list(of_y)[1]])

    def changed(w, rounding):
        of_x = rounding[:, :-1] + _arithmetic_rounding(dense.x, 0.0, w)
        of_y = rounding[:, -1] + _arithmetic_rounding(dense.y, np.abs(dense.offset), w)
        return replace(dense, w=w, x_rounding=of_x, y_rounding=of_y)

    coarse = roundings(frame)
    fine = roundings(frame.astype(dict.fromkeys(frame.columns[frame.dtypes == "float32"], float)))
    watched = (coarse > fine).any(axis=0) & (np.append(dense.involved, False) | is_perfect)
    if not watched.any():
        return dense
    sizes = np.abs(np.column_stack([dense.x, dense.y])[:, watched])
    typical = np.exp(np.log(sizes + (sizes == 0)).sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1))
    even = changed(np.maximum((sizes / (FAR * typical)).max(axis=1), 1.0) ** -2, coarse)
    stays_perfect = is_perfect and even.explains_y(even.span)
    if even.span.rank <= dense.span.rank and stays_perfect == is_perfect:
        return dense
    return changed(dense.w, np.where(np.append(even.involved, stays_perfect), coarse, fine))
