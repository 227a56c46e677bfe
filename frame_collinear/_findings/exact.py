"""Exact dependencies: constants, sums, one column under two codings, shared levels, and too few rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._core.equations import exact_equations, spelt, too_wide
from .._core.problem import Problem
from .._core.terms import MISSING
from .._diagnostics.aliasing import SharedLevel, aliased_sets, describe_level, redundant, shared_levels
from .._diagnostics.near_groups import crowded, saturated
from .._diagnostics.units import zero_one
from .._diagnostics.vif import adjusted_vifs
from .._diagnostics.wide import copies
from .._types import Floats, Name
from .._wording import figure, names, verb
from .finding import Evidence, Finding, without
from .identities import SPARE_ROWS, Columns, Identity, holds_to_rounding
from .naming import is_named_like_time
from .nesting import find_nested, is_code_of, many_levelled

MOST_EQUATION_TERMS = 8
FEW_ROWS = 3  # a dependency between levels of no more rows than this is a coincidence
ROUNDED_VIF = 100.0  # rounding to even two digits leaves a larger VIF than this
SEVEN_DIGITS_VIF = 1e9  # likewise, where the columns have seven digits or more
NEGLIGIBLE = 1e-5  # of a predictor's standard deviation; an identity that misses by less counts as exact
NEGLIGIBLE_IN_A_SUM = 3e-4
MOST_TRIED = 12  # columns, for an identity that holds to rounding


class Rounded(NamedTuple):
    """A predictor that other predictors give, to the decimals that the frame shows."""

    column: Name
    identity: Identity
    vif: float

    @property
    def members(self) -> list[Name]:
        return [self.column, *self.identity.parts]


def constant_columns(problem: Problem) -> list[Name]:
    """The columns of the design that do not vary."""
    terms = problem.terms
    return [terms.columns[i] for i in np.flatnonzero(np.minimum.reduceat(problem.x.constant, terms.starts))]


def constant(evidence: Evidence) -> Iterator[Finding]:
    """Report the columns that do not vary, or that the fixed effects explain."""
    problem = evidence.problem
    if not (flat := constant_columns(problem)):
        return
    what = f"{names(flat)} {verb(flat, 'is', 'are')}"
    if absorbed := problem.transform.absorbed:
        what += (
            f" constant within {names(absorbed)}"
            if len(absorbed) == 1
            else f" explained by the effects of {names(absorbed)}"
        )
    else:
        what += " constant in the rows used" if problem.factor.audit.dropped else " constant"
    yield Finding(
        "constant", True, problem.terms.sources(*flat), f"{what}.", "No effect can be estimated.", brief=what
    )


def wide(evidence: Evidence) -> Iterator[Finding]:
    """Report that there are more terms than rows, or nearly as many."""
    problem = evidence.problem
    if not crowded(problem):
        return
    if problem.wide:
        headline = too_wide(problem)
    else:
        count = problem.size + problem.unpenalised
        headline = f"There are too few rows ({problem.rows:,}) for the terms ({count:,})"
    if problem.residual_df:
        chance = (problem.rows - problem.unpenalised) / problem.residual_df
        detail = f"Even unrelated columns would have VIFs of about {figure(chance, 2)} here."
    else:
        detail = "Least squares fits them exactly, whatever their values, and says nothing of new rows."
    brief = f"{headline[0].lower()}{headline[1:]}, so least squares cannot be trusted"
    yield Finding("wide", True, evidence.columns, f"{headline}.", detail, brief=brief)


def tied_sets(evidence: Evidence) -> list[Problem]:
    """The sets of columns that exact dependencies tie together, apart from constants and nesting."""
    problem = without(evidence.problem, evidence.once(find_nested))
    if not problem.size or problem.full_rank:
        return []
    terms = problem.terms
    if saturated(problem):
        sets = [np.unique(terms.owners[members]).tolist() for members in copies(problem)]
    else:
        sets = [own for own in aliased_sets(problem) if not problem.x.constant[terms.of(*own)].all()]
    return [problem.select(members) for members in sets]


def find_rounded(evidence: Evidence) -> list[Rounded]:
    """Find the identities between numeric predictors that hold only to the printed decimals."""
    problem, numeric = evidence.problem, evidence.numeric
    if len(numeric) < 2 or (crowded(problem) and problem.residual_df < SPARE_ROWS):
        return []
    vifs = dict(zip(problem.terms.columns, adjusted_vifs(problem), strict=True))
    numeric = [name for name in numeric if ROUNDED_VIF / 20 < vifs[name] < np.inf]
    tried = sorted((name for name in numeric if vifs[name] > ROUNDED_VIF), key=lambda name: -vifs[name])
    if crowded(problem) or not any(evidence.sample.last_place(name) for name in tried):
        tried = [name for name in tried if vifs[name] > SEVEN_DIGITS_VIF]
    found: list[Rounded] = []
    untold = (name for name in tried if not any(name in each.members for each in found))
    for name in islice(untold, MOST_TRIED):
        identity = _as_a_combination(evidence, name, numeric)
        if identity is None:
            continue
        # Smooth curves, such as spectra, also fit one another to rounding, but with many odd coefficients.
        most_odd = 1 if evidence.sample.last_place(name) == 1 else 2
        if len(identity.parts) > most_odd and not _are_chosen(identity.coefficients):
            continue
        if is_named_like_time(name) and any(evidence.sample.last_place(part) != 1 for part in identity.parts):
            continue  # any smooth series tells the year to within a half
        # A computed column usually stands after its parts, so the last one goes on the left.
        members = [each for each in numeric if each == name or each in identity.parts]
        if turned := _as_a_combination(evidence, members[-1], members):
            found.append(Rounded(members[-1], turned, float(vifs[name])))
        else:
            found.append(Rounded(name, identity, float(vifs[name])))
    return found


def _are_chosen(coefficients: Floats) -> bool:
    """Whether somebody may have chosen these: they are equal in size, short, or the weights of a mean."""
    sizes = np.abs(coefficients)
    is_a_mean = (np.round(sizes, 2) == sizes).all() and abs(coefficients.sum() - 1) < 1e-9
    return bool(np.ptp(sizes) < 0.01 * sizes.min() or (np.round(sizes, 1) == sizes).all() or is_a_mean)


def _as_a_combination(evidence: Evidence, name: Name, among: list[Name]) -> Identity | None:
    others = Columns.of(evidence.sample, [other for other in among if other != name])
    # The few rows that broke an identity would be just what the column adds, as with a rare level.
    result = Columns.of(evidence.sample, [name])
    # Shares that were computed in low precision miss their sum by more than their last digit.
    result = replace(result, places=np.maximum(result.places, NEGLIGIBLE * result.values.std()))
    if identity := holds_to_rounding(result, others, in_share=1.0):
        return identity
    # Differences of rounded values have fewer digits still. Only a plain sum is trusted with that slack.
    result = replace(result, places=np.maximum(result.places, NEGLIGIBLE_IN_A_SUM * result.values.std()))
    identity = holds_to_rounding(result, others, in_share=1.0)
    return identity if identity and (np.abs(identity.coefficients) == 1).all() else None


def exact(evidence: Evidence) -> Iterator[Finding]:
    """Report each set of columns that depend on one another exactly, or to rounding."""
    for part in evidence.once(tied_sets):
        yield _describe(part, evidence)
    for each in evidence.once(find_rounded):
        columns = [name for name in evidence.columns if name in each.members]
        are_whole = all(evidence.sample.last_place(name) == 1 for name in columns)
        slack = "a unit or so in some rows" if are_whole else "rounding"
        headline = (
            f"{names(columns)} depend on one another exactly, but for {slack} (VIF {figure(each.vif)})."
        )
        detail = "Their separate coefficients rest on the last digit alone."
        yield Finding("exact", True, columns, headline, detail, each.identity.equation)


def rests_on_few_rows(part: Problem) -> bool:
    """Whether each dependency of a tied set only says that some rare levels mark the same few rows."""
    dependent = part.x.basis.dependent
    shares = part.total_factor.shift[part.x.slots[dependent]]
    rows = np.minimum(shares, 1 - shares) * part.rows
    return part.rows >= 10 * FEW_ROWS and bool((zero_one(part)[dependent] & (rows < FEW_ROWS + 0.5)).all())


def common_shared_levels(part: Problem) -> list[list[SharedLevel]]:
    """The levels that several categoricals of a tied set share, on more than a few rows."""
    fine = many_levelled(part)
    ordinary = [i for i, name in enumerate(part.terms.columns) if name not in fine]
    return [each for each in shared_levels(part, ordinary) if each[0].share * part.rows > FEW_ROWS + 0.5]


def _describe(part: Problem, evidence: Evidence) -> Finding:
    terms = part.terms
    columns, who = terms.columns, names(terms.columns, 7)
    finding = Finding(
        "exact", True, terms.sources(*columns), "", size=1e3 * (not terms.levels) + len(columns)
    )
    gone = [columns[i] for i in redundant(part, np.zeros(len(columns)))]
    left = [name for name in columns if name not in gone]

    if (terms.levels and rests_on_few_rows(part)) or (many_levelled(part) and not gone):
        labels = [name for name in columns if name in terms.levels]
        who, how = (
            names(labels, 7),
            "mark the same rows" if labels == columns else "are tied to other columns",
        )
        headline = f"Some {'rare ' if rests_on_few_rows(part) else ''}levels of {who} {how}."
        return finding._replace(
            problem=False, headline=headline, detail="Only those levels' effects are in doubt."
        )
    if len(left) == 1 and gone and not part.transform.absorbed:
        is_recoding = len(set(terms.widths)) == 1 or (
            len(gone) == 1 and is_code_of(evidence, gone[0], left[0])
        )
        if not is_recoding:
            detail = f"Beside {left[0]}, {verb(gone, 'it adds', 'they add')} nothing."
            return finding._replace(headline=f"{left[0]} determines {names(gone)}.", detail=detail)
        finding = finding._replace(headline=f"{who} repeat one another.")
        if terms.levels:
            return finding._replace(detail="They are one column under different codings.")
    if not gone and (shared := common_shared_levels(part)):
        holders = names((each.column for each in shared[0]), 7)
        level = "A gap" if all(each.level == MISSING for each in shared[0]) else describe_level(shared[0])
        detail = f"{level} marks the same rows in each. They differ otherwise, so none is redundant."
        if len(shared[0]) < len(columns):
            others = [name for name in columns if all(name != each.column for each in shared[0])]
            detail += f" Some levels of {names(others, 3)} are tied to them too."
        return finding._replace(headline=f"{holders} share a level.", detail=detail)
    return finding._replace(
        headline=finding.headline or f"{who} depend on one another exactly.",
        detail="The data cannot separate their effects.",
        equation=_equations(part, [*left, *gone]),
    )


def _equations(part: Problem, order: list[Name]) -> str:
    """Spell the two shortest equations. The last column of `order` stands on the left of its own."""
    basis = part.x.basis
    if len(basis.dependent) == 1 and not part.terms.levels and part.size > 2:
        # Where one column is the sum of the others, that reads best.
        signs = np.ones(part.size)
        signs[basis.independent] = -np.sign(basis.coefficients[:, 0])
        for alone in (np.flatnonzero(signs == sign) for sign in (1, -1)):
            if len(alone) == 1:
                order = sorted(order, key=lambda name: name == part.terms.names[alone[0]])
    part = part.select([part.terms.columns.index(name) for name in order])
    equations = sorted(exact_equations(part), key=lambda each: len(each.others))
    most = MOST_EQUATION_TERMS // 2 if part.terms.levels else MOST_EQUATION_TERMS
    text = "; ".join(spelt(part, each, most) for each in equations[:2])
    return f"{text}; and {len(equations) - 2:,} more" if len(equations) > 2 else text
