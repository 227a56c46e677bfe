"""Exact dependencies: constants, sums, one column under two codings, shared levels, and too few rows."""

from collections.abc import Iterator

import numpy as np

from .._core.equations import exact_equations, spelt, too_wide
from .._core.problem import Problem
from .._core.terms import MISSING
from .._diagnostics.aliasing import aliased_sets, describe_level, redundant, shared_levels
from .._diagnostics.wide import copies
from .._types import Name
from .._wording import figure, names
from .finding import Evidence, Finding, crowded, verb

MOST_EQUATION_TERMS = 8
INSEPARABLE = "The data cannot separate their effects."


def saturated(problem: Problem) -> bool:
    """Whether dependencies follow from the shape alone."""
    return problem.wide and not problem.residual_df


def constant(evidence: Evidence) -> Iterator[Finding]:
    """Columns that do not vary."""
    problem, effects = evidence.examined, evidence.examined.setting.effects
    terms = problem.terms
    flat = [terms.columns[i] for i in np.flatnonzero(np.minimum.reduceat(problem.x.constant, terms.starts))]
    if flat:
        where = " in the rows used" * bool(problem.factor.audit.dropped)
        where = f" within {names(effects.names)}" if effects else where
        headline = f"{names(flat)} {verb(flat, 'is', 'are')} constant{where}."
        text = tuple(name for name in flat if name in evidence.text_columns and not where)
        yield Finding(
            "constant", True, terms.sources(*flat), headline, "No effect can be estimated.", redundant=text
        )


def wide(evidence: Evidence) -> Iterator[Finding]:
    """More terms than rows, or nearly."""
    problem = evidence.examined
    if not crowded(problem):
        return
    columns = problem.terms.sources(*problem.terms.columns)
    if saturated(problem):
        detail = (
            "Least squares has no unique solution, and every column depends on the others for that reason "
            "alone."
        )
        yield Finding("wide", True, columns, f"{too_wide(problem)}.", detail)
        return
    chance = (problem.rows - problem.unpenalised) / problem.residual_df if problem.residual_df else np.inf
    headline = (
        f"There are too few rows ({problem.rows:,}) for the terms ({problem.size + problem.unpenalised:,})."
    )
    yield Finding(
        "wide",
        True,
        columns,
        headline,
        f"Unrelated columns would have VIFs of about {figure(chance, 2)} here.",
    )


def exact(evidence: Evidence) -> Iterator[Finding]:
    """One finding for each set of columns that exact dependencies tie together."""
    problem = evidence.examined
    if problem.full_rank:
        return
    terms = problem.terms
    if saturated(problem):
        sets = [np.unique(terms.owners[members]).tolist() for members in copies(problem)]
    else:
        sets = [own for own in aliased_sets(problem) if not problem.x.constant[terms.of(*own)].all()]
    for members in sets:
        yield _described(problem.select(members), evidence.text_columns)


def _described(part: Problem, text: set[Name]) -> Finding:
    terms = part.terms
    columns, who = terms.columns, names(terms.columns)
    standing = (
        np.array([float(name not in text) for name in columns])
        if len(terms.levels) == len(columns)
        else np.zeros(len(columns))
    )
    gone = [columns[i] for i in redundant(part, standing)]
    shared, equations = shared_levels(part, list(range(len(columns)))), exact_equations(part)
    finding = Finding(
        "exact", True, terms.sources(*columns), f"{who} depend on one another exactly.", INSEPARABLE
    )
    finding = finding._replace(size=len(columns) + 1e3 * (not text.intersection(columns)))
    left = [name for name in columns if name not in gone]
    if len(left) == 1 and len(columns) > 1 and not part.setting.effects:
        (source,) = left
        if len(set(terms.widths)) == 1 or (len(gone) == 1 and _recodes(part, source, gone[0])):
            repeats = tuple(name for name in (gone if len(set(terms.widths)) == 1 else left) if name in text)
            if terms.levels:
                headline = (
                    f"{who} repeat one another: one column under "
                    f"{'two' if len(columns) == 2 else 'several'} codings."
                )
                return finding._replace(headline=headline, detail="Keep one of them.", redundant=repeats)
            finding = finding._replace(headline=f"{who} repeat one another.")
        else:
            detail = f"Beside {source}, {verb(gone, 'it adds', 'they add')} nothing."
            repeats = tuple(name for name in gone if name in text)
            return finding._replace(
                headline=f"{source} determines {names(gone)}.", detail=detail, redundant=repeats
            )
    if shared and len(shared[0]) > len(columns) / 2 and not gone:
        merges = [
            (name, level, next(other for other in terms.levels[name] if other != level))
            for name, level in sorted(
                shared[0], key=lambda each: [level for _, level in shared[0]].count(each[1])
            )[1:]
            if len(terms.levels[name]) > 2 and MISSING not in (level, *terms.levels[name][:2])
        ]
        level = "a gap" if {level for _, level in shared[0]} == {MISSING} else describe_level(shared[0])
        detail = (
            f"{level[0].upper() + level[1:]} marks the same rows in "
            f"{'each' if len(shared[0]) == len(columns) else names(name for name, _ in shared[0])}. They "
            "differ otherwise, so none is redundant."
        )
        return finding._replace(headline=f"{who} share a level.", detail=detail, merges=tuple(merges))
    if gone and part.size - part.x.rank.value == 1 and not terms.levels:  # the total stands on the left
        part = part.select([columns.index(name) for name in [*left, *gone]])
        equations = exact_equations(part)
    shown = sorted(equations, key=lambda each: len(each.others))[:2]
    more = f"; and {len(equations) - 2:,} more" * (len(equations) > 2)
    spelling = (
        "; ".join(spelt(part, each, MOST_EQUATION_TERMS // (2 if terms.levels else 1)) for each in shown)
        + more
    )
    return finding._replace(equation=spelling, redundant=tuple(name for name in gone if name in text))


def _recodes(part: Problem, categorical: Name, number: Name) -> bool:
    """Whether a numeric column has another value in each level."""
    columns = part.terms.columns
    if categorical not in part.terms.levels or number in part.terms.levels:
        return False
    pair = part.select([columns.index(categorical), columns.index(number)])
    (equation,) = exact_equations(pair)
    steps = np.sort(np.append(0.0, equation.coefficients[equation.others >= pair.intercept]))
    return len(steps) == len(part.terms.levels[categorical]) and bool(
        np.diff(steps).min() > 1e-9 * np.ptp(steps)
    )
