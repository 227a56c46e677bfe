"""Dependencies among the terms as equations in the user's units, and the sentences that state them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import counted, listing
from .._kernels.factor import EPSILON, triangular
from .._types import Bools, Floats, Ints, Name
from .linalg import invert_triangle, lengths
from .problem import Problem
from .terms import INTERCEPT

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*(\[[^\n]*\])?")


@dataclass(frozen=True)
class Equation:
    """One term as a combination of others. Terms are given by their place among the problem's labels."""

    pivot: int
    others: Ints
    coefficients: Floats
    exact: bool
    constant: float = 0.0  # improves a near equation of which the intercept is no member

    @property
    def members(self) -> list[int]:
        """All its terms, in the order of the design."""
        return sorted([self.pivot, *self.others.tolist()])

    def text(self, labels: Sequence[Name], most: int | None = None) -> str:
        """For example `d3 = 1 - d1 - d2`, with the terms beyond `most` counted."""
        terms = [(labels[i], value) for i, value in zip(self.others[:most], self.coefficients, strict=False)]
        if self.constant:
            terms.insert(0, (INTERCEPT, self.constant))
        parts = [self._summand(name, value) for name, value in terms]
        if most is not None and len(self.others) > most:
            parts.append(f"+ ... ({counted(len(self.others) - most, 'more term')})")
        right = re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ ")) or "0"
        return f"{_shown(labels[self.pivot])} {'=' if self.exact else '≈'} {right}"

    def _summand(self, name: Name, value: float) -> str:
        """For example `- 2 a`. A near equation shows fewer digits."""
        sign = "-" if value < 0 else "+"
        number = f"{abs(value):.6g}" if self.exact else f"{float(f'{abs(value):.4g}'):g}"
        if not self.exact and 1e4 <= abs(value) < 1e6 and abs(value - round(value)) < 1e-6:
            number = f"{abs(value):.0f}"  # a whole number has no noise to hide
        if name == INTERCEPT:
            return f"{sign} {number}"
        return f"{sign} {_shown(name)}" if number == "1" else f"{sign} {number} {_shown(name)}"


def _shown(name: Name) -> str:
    return str(name) if _PLAIN_NAME.fullmatch(str(name)) else f"`{name}`"


def exact_equations(problem: Problem) -> list[Equation]:
    """One sparse equation for each dependent term."""
    basis, first = problem.x.basis, int(problem.intercept)
    equations = []
    for pivot, column in zip(basis.dependent, basis.coefficients.T, strict=True):
        support = np.flatnonzero(column)
        others = basis.independent[support]
        coefficients = column[support] * problem.x.norms[pivot] / problem.x.norms[others]
        places = others + first
        constant = 0.0
        if first:
            constant, coefficients = _with_constant(problem, pivot, support, coefficients)
        if constant:
            places, coefficients = np.append(0, places), np.append(constant, coefficients)
        equations.append(Equation(int(pivot) + first, places, coefficients, exact=True))
    return equations


def _with_constant(problem: Problem, pivot: int, support: Ints, coefficients: Floats) -> tuple[float, Floats]:
    """The intercept and the slopes of an exact equation. The former is zero if rounding can account for it.

    The rounding of the columns acts like the errors of a regression, so the doubt is like the standard error
    of its intercept. The tolerance overstates rounding, hence the quarter.
    """
    x = problem.x
    others = x.basis.independent[support]
    parts = np.append(x.means[pivot], -coefficients * x.means[others])
    noise = lengths(np.append(x.noise[pivot], coefficients * x.noise[others])[:, None])[0]
    constant, arithmetic = float(parts.sum()), 4 * EPSILON * np.abs(parts).sum()

    def is_real(inverse: Floats) -> bool:
        through_slopes = np.linalg.norm((x.means[others] / x.norms[others]) @ inverse)
        return bool(
            abs(constant) > 0.25 * noise * np.hypot(problem.weight**-0.5, through_slopes) + arithmetic
        )

    if is_real(x.basis.inverse[support]):  # this overstates the doubt, but spares most equations the rest
        return constant, coefficients
    if is_real(np.zeros((len(support), 0))):
        inverse = invert_triangle(triangular(x.basis.triangle[:, support]))
        if is_real(inverse):
            return constant, coefficients
        # Beside large means the doubt is wide. The slopes have to take over what the intercept gives up.
        inverse = inverse / x.norms[others, None]
        means = x.means[others] @ inverse
        coefficients = coefficients + constant * (inverse @ means) / (1 / problem.weight + means @ means)
    return 0.0, coefficients


def involved_labels(problem: Problem, equations: Sequence[Equation]) -> Bools:
    """Whether each label, the intercept too, is a member of one of the equations."""
    involved = np.zeros(problem.size + problem.intercept, dtype=bool)
    for equation in equations:
        involved[equation.pivot] = involved[equation.others] = True
    return involved


def constant_spanned_by(problem: Problem) -> list[Name]:
    """In a problem without an intercept, some columns that combine to a constant. The last one can go."""
    if problem.x.centred or problem.setting.full is not None or problem.size >= problem.rows:
        return []
    terms = problem.terms
    for equation in exact_equations(problem.with_intercept()):
        if equation.others[:1].tolist() == [0]:
            owners = terms.owners[np.append(equation.pivot, equation.others[1:]) - 1]
            return [terms.columns[i] for i in dict.fromkeys(owners.tolist())][::-1]
    return []


def spelt(problem: Problem, equation: Equation, most: int | None = None, labels: Sequence[Name] = ()) -> str:
    """The text of an equation. Within fixed effects it holds only up to a constant for each level."""
    labels, transform = labels or problem.labels, problem.transform
    if len(equation.others) or not transform.absorbed:
        text = equation.text(labels, most)
        return f"{text},{transform.scope}" if transform.scope else text
    name = _shown(labels[equation.pivot])
    if len(transform.absorbed) == 1:
        return f"{name} is constant{transform.scope}"
    # It need not be constant within any one of them, as an age that is a year less a year of birth is not.
    return f"{name} is explained by the effects of {listing(transform.absorbed, quote=False)} together"


def too_wide(problem: Problem) -> str:
    """The start of a message on a design with more terms than rows."""
    return f"There are more terms ({problem.size + problem.unpenalised:,}) than rows ({problem.rows:,})"


def describe(problem: Problem, equations: Sequence[Equation]) -> str:
    """The exact dependencies, for the start of a message."""
    if problem.wide:
        return too_wide(problem)
    shown = [spelt(problem, equation, 12) for equation in equations[:5]]
    rest = f"; and {len(equations) - 5:,} more" if len(equations) > 5 else ""
    return f"The columns are exactly dependent: {'; '.join(shown)}{rest}"
