"""Dependencies as equations in the user's units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import counted, listing
from .._kernels.factor import EPSILON
from .._types import Bools, Floats, Ints, Name
from .linalg import lengths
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
        parts = []
        terms = [(labels[i], value) for i, value in zip(self.others[:most], self.coefficients, strict=False)]
        for name, value in [(INTERCEPT, self.constant)] * bool(self.constant) + terms:
            number = f"{abs(value):.6g}" if self.exact else f"{float(f'{abs(value):.4g}'):g}"
            if name != INTERCEPT:
                number = f"{'' if number == '1' else number + ' '}{_shown(name)}"
            parts.append(f"{'-' if value < 0 else '+'} {number}")
        if most is not None and len(self.others) > most:
            parts.append(f"+ ... ({counted(len(self.others) - most, 'more term')})")
        right = re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ ")) or "0"
        return f"{_shown(labels[self.pivot])} {'=' if self.exact else '≈'} {right}"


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
        constant = _constant(problem, pivot, support, coefficients) if first else 0.0
        if constant:
            places, coefficients = np.append(0, places), np.append(constant, coefficients)
        equations.append(Equation(int(pivot) + first, places, coefficients, exact=True))
    return equations


def _constant(problem: Problem, pivot: int, support: Ints, coefficients: Floats) -> float:
    """The intercept's part in an exact equation; zero if rounding can account for it."""
    others = problem.x.basis.independent[support]
    parts = np.append(problem.x.means[pivot], -coefficients * problem.x.means[others])
    noise = lengths(np.append(problem.x.noise[pivot], coefficients * problem.x.noise[others])[:, None])[0]
    reach = np.linalg.norm(
        (problem.x.means[others] / problem.x.norms[others]) @ problem.x.basis.inverse[support]
    )
    doubt = 0.25 * noise * np.hypot(problem.weight**-0.5, reach) + 4 * EPSILON * np.abs(parts).sum()
    return float(parts.sum()) if abs(parts.sum()) > doubt else 0.0


def involved_labels(problem: Problem, equations: Sequence[Equation]) -> Bools:
    """Whether each label, the intercept too, is a member of one of the equations."""
    involved = np.zeros(problem.size + problem.intercept, dtype=bool)
    for equation in equations:
        involved[equation.pivot] = involved[equation.others] = True
    return involved


def constant_spanned_by(problem: Problem) -> list[Name]:
    """Of a problem without an intercept: columns that sum to a constant, the one to drop last; or none."""
    if problem.x.centred or problem.setting.full is not None or problem.size >= problem.rows:
        return []
    terms = problem.terms
    for equation in exact_equations(problem.with_intercept()):
        if equation.others[:1].tolist() == [0]:
            owners = terms.owners[np.append(equation.pivot, equation.others[1:]) - 1]
            return [terms.columns[i] for i in dict.fromkeys(owners.tolist())][::-1]
    return []


def spelt(problem: Problem, equation: Equation, most: int | None = None, labels: Sequence[Name] = ()) -> str:
    """The text of an equation, which within fixed effects holds only up to a constant for each level."""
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
