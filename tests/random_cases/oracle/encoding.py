"""From a frame and a model to the columns of a design matrix."""

import itertools
import re
from functools import reduce

import numpy as np
import pandas as pd

from . import NoAnswer

# The rounding that the manual allows a stored value, relative to its size.
ROUNDING = {"float32": 2e-7, "float64": 1e-13}
GAP = "(missing)"


class _Functions:
    """The functions of a formula. They get the fitted rows, which give the constants, then the new ones."""

    log, sqrt = np.log, np.sqrt

    def __init__(self, fitted_rows):
        self._fitted = slice(fitted_rows)

    def center(self, values):
        return values - np.nanmean(values[self._fitted])

    def scale(self, values):
        if not np.ptp(values[self._fitted][~np.isnan(values[self._fitted])]):
            raise NoAnswer("vary|distinct")
        return self.center(values) / np.nanstd(values[self._fitted], ddof=1)

    def poly(self, values, degree):
        """R's orthonormal polynomials."""
        powers, coefficients = self._expansion(values, degree)
        return powers @ coefficients

    def summands_of_poly(self, values, degree):
        """The size of what is added up. Beside an outlier it far exceeds the sum, and sets the rounding."""
        powers, coefficients = self._expansion(values, degree)
        sizes = np.abs(powers) + np.sqrt(np.nanmean(np.square(powers[self._fitted]), axis=0))
        return sizes @ np.abs(coefficients)

    def _expansion(self, values, degree):
        powers = np.vander(self.scale(values), degree + 1, increasing=True)
        fitted = powers[self._fitted][~np.isnan(values[self._fitted])]
        if len(np.unique(fitted[:, 1])) <= degree:
            raise NoAnswer("vary|distinct")
        r = np.linalg.qr(fitted, mode="r")
        return powers, np.linalg.inv(r * np.sign(r.diagonal())[:, None])[:, 1:]


def _evaluate(variable, new, fitted):
    """A variable of a formula is also a Python expression, and the tester wrote it."""
    if variable in new:
        return new[variable]
    count = len(next(iter(fitted.values())))
    functions, columns = _Functions(count), {name: np.append(fitted[name], new[name]) for name in new}
    known = {
        name: getattr(functions, name)
        for name in ("log", "sqrt", "center", "scale", "poly", "summands_of_poly")
    }
    values = eval(variable, {"np": np, "I": lambda values: 1.0 * values, **known, **columns})[count:]
    values[np.isnan(sum(new.values()))] = np.nan
    return values


CATEGORICAL = {"g": "g", "C(g)": "g", "C(h)": "h", "factor(h)": "h", "C(h, ref=1)": "h", "C(many)": "many"}


def reads(text):
    """The columns of the frame that a term names."""
    return list(dict.fromkeys(re.findall(r"\b(?!ref\b|np\b)[a-z]\w*\b(?!\()", text)))


def numbers(variable, frame, fitted):
    """A numeric variable as a matrix, and how far the rounding of the stored values can move each entry."""
    names = reads(variable)
    new, old = ({name: each[name].to_numpy(float) for name in names} for each in (frame, fitted))
    values = _evaluate(variable, new, old)
    sizes = _evaluate(f"summands_of_{variable}", new, old) if variable.startswith("poly") else np.abs(values)
    rounding = ROUNDING["float64"] * sizes
    for name in names:
        relative = ROUNDING.get(str(frame[name].dtype), ROUNDING["float64"])
        moved = _evaluate(variable, {**new, name: new[name] * (1 + relative)}, old)
        rounding = np.maximum(rounding, np.abs(moved - values))
    return values.reshape(len(frame), -1), rounding.reshape(len(frame), -1)


def labels_of(column):
    """A column's values as objects, with GAP for a missing one."""
    return np.where(column.isna(), GAP, column.to_numpy(object))


def keys_of(frame, effect):
    """The level of each row in a fixed effect, which may be a pair of columns such as f:s."""
    return np.array(list(map(str, zip(*(labels_of(frame[name]) for name in reads(effect)), strict=True))))


def _levels(variable, column):
    """The levels that rows have: the reference first, the others as declared or sorted, and a gap last."""
    present = set(labels_of(column))
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    order = list(column.cat.categories) if is_declared else sorted(present - {GAP})
    if "ref=1" in variable:
        order.insert(0, 1)
    return [level for level in dict.fromkeys([*order, GAP]) if level in present]


class Encoding:
    """The terms of a model, with the levels and constants of the frame that it is fitted to.

    `names` has the label of each column of the matrix, and `owners` the term of the formula that it is from.
    """

    def __init__(self, model, frame, used):
        self.frame = frame
        self.effects = {effect: np.unique(keys_of(frame[used], effect)) for effect in model.absorb}
        self.has_intercept = model.intercept and not model.absorb
        self.in_place_of_intercept = None  # the categorical that keeps all its levels under "0 +"
        self.levels = {}  # by term and variable: the levels that have a column
        self.terms, self.names, self.owners = [], [], []
        spanned = {frozenset()} if model.intercept or not model.formula else set()
        for term in model.term_list(frame):
            variables = term.split(":")
            for variable in set(variables) & set(CATEGORICAL):
                levels = _levels(variable, frame[CATEGORICAL[variable]][used])
                margin = frozenset(variables) - {variable}
                if margin not in spanned:
                    spanned.add(margin)
                    if not margin:
                        self.in_place_of_intercept = CATEGORICAL[variable]
                elif margin or len(levels) > 1:  # a lone level stays, as a constant column
                    levels = levels[1:]
                self.levels[term, variable] = levels
            spanned.add(frozenset(variables))
            self._add(term, variables)

    def _add(self, term, variables):
        words = [self._words(term, variable) for variable in variables]
        names = [":".join(cell[::-1]) for cell in itertools.product(*words[::-1])]
        if names:
            self.terms.append(term)
            self.names += names
            self.owners += [":".join(CATEGORICAL.get(each, each) for each in variables)] * len(names)

    def _words(self, term, variable):
        if variable in CATEGORICAL:
            return [f"{CATEGORICAL[variable]}[{level}]" for level in self.levels[term, variable]]
        return [f"{variable}[1]", f"{variable}[2]"] if variable.startswith("poly") else [variable]

    def _variable(self, term, variable, frame):
        if variable not in CATEGORICAL:
            return numbers(variable, frame, self.frame)
        labels, levels = labels_of(frame[CATEGORICAL[variable]]), self.levels[term, variable]
        dummies = np.column_stack([labels == level for level in levels]).astype(float)
        return dummies, ROUNDING["float64"] * dummies

    def predictors(self, frame):
        """The matrix of the terms, and the rounding of each entry."""
        terms = [
            reduce(_interaction, [self._variable(term, variable, frame) for variable in term.split(":")])
            for term in self.terms
        ]
        return np.hstack([values for values, _ in terms]), np.hstack([rounding for _, rounding in terms])

    def unpenalised(self, frame):
        """The intercept's column, or a dummy for each level of each fixed effect."""
        dummies = [keys_of(frame, effect)[:, None] == levels for effect, levels in self.effects.items()]
        return np.hstack([np.ones((len(frame), int(self.has_intercept))), *dummies])


def _interaction(left, right):
    def products(first, second):
        return (first[:, None, :] * second[:, :, None]).reshape(len(first), -1)

    (a, a_rounding), (b, b_rounding) = left, right
    return products(a, b), products(a_rounding, np.abs(b)) + products(np.abs(a), b_rounding)
