"""What the model does not see: rows lost to gaps, and columns left out."""

from collections.abc import Iterator, Mapping

from .._core.terms import MISSING
from .._design import messages
from .._errors import counted
from .._types import Name
from .._wording import names, verb
from .finding import Evidence, Finding, LeftOut

MANY_LOST = 0.1  # from this share of the rows on, the complete ones may well differ from the rest
MOSTLY = 0.7  # of the lost rows; if so many lack the target, no predictor's gaps are worth filling


def lost_rows(gaps: Mapping[Name, int], lost: int, rows: int, target: str = "") -> Finding:
    """Describe the rows that gaps cost. The finding's columns are those that cost most of them."""
    worst = sorted(gaps, key=lambda name: -gaps[name])
    share = lost / rows
    spelt = "under 1%" if share < 0.01 else f"{min(share, 0.99 + (lost == rows) / 100):.0%}"
    headline = f"Gaps cost {lost:,} of {counted(rows, 'row')} ({spelt})."
    detail = f"Missing are {names((f'{gaps[name]:,} in {name}' for name in worst), 4)}."
    is_problem = share >= MANY_LOST
    brief = f"gaps cost {spelt} of the rows" if is_problem else ""
    if is_problem and gaps.get(target, 0) >= MOSTLY * lost:
        brief += f", {'all' if gaps[target] == lost else 'most'} of which lack {target} itself"
    return Finding("rows_lost", is_problem, worst, headline, detail, brief=brief)


def rows_lost(evidence: Evidence) -> Iterator[Finding]:
    """Report the rows that the model does not rest on."""
    audit = evidence.problem.factor.audit
    if evidence.gaps:
        yield lost_rows(evidence.gaps, audit.dropped, audit.used + audit.dropped, evidence.target)


def often_empty(evidence: Evidence) -> dict[Name, float]:
    """The categoricals in which a gap is a common level, with its share of the rows, the largest first."""
    problem, sample, shares = evidence.problem, evidence.sample, {}
    terms = problem.terms
    for i, name in enumerate(terms.columns):
        if terms.levels.get(name, [None])[-1] == MISSING and len(terms.levels[name]) > 1:
            shares[name] = sample.terms[problem.x.slots[terms.of(i)[-1]]].sum() / max(sample.used.sum(), 1)
    return {
        name: shares[name]
        for name in sorted(shares, key=lambda name: -shares[name])
        if shares[name] >= MANY_LOST
    }


def gaps_as_levels(evidence: Evidence) -> Iterator[Finding]:
    """Note the categoricals in which a gap is a common level."""
    shares = evidence.once(often_empty)
    if found := list(shares):
        who = names((f"{name} ({shares[name]:.0%})" for name in found), 3)
        often = "mostly" if shares[found[-1]] > 0.5 else "often"
        headline = f"{who} {verb(found, 'is', 'are')} {often} empty."
        yield Finding(
            "rows_lost", False, found, headline, 'The model takes a gap as a level, as if it meant "none".'
        )


def left_out(omitted: LeftOut) -> Iterator[Finding]:
    """Note the columns that are not in the model, with one finding for each cause."""
    for columns in omitted.namesakes:
        headline = f"{names(columns)} name nearly the same things."
        yield Finding("near", False, columns, headline, f"The model has only {columns[0]}.")

    causes: dict[tuple[str, bool], list[Name]] = {}
    for name, reason in omitted.reasons.items():
        causes.setdefault((reason.kind, reason.marker is not None), []).append(name)
    for (kind, has_marks), columns in causes.items():
        who, was = names(columns, 4), verb(columns, "was", "were")
        if kind == "namesake":
            continue
        if kind == "identifier":
            looks = verb(columns, "looks like an identifier", "look like identifiers")
            yield Finding(
                "identifier", False, columns, f"{who} {looks}, and {was} left out.", is_printed=False
            )
            continue
        detail = messages.why_left_out({name: omitted.reasons[name] for name in columns})
        marked = omitted.marked
        if has_marks and marked and marked.complete < (1 - MANY_LOST) * marked.rows:
            which = f"{marked.sparse:,} of them are sparse, and they" if marked.sparse > 1 else "the gaps"
            detail += f" Then {which} would leave only {marked.complete:,} of {marked.rows:,} rows."
        brief = ""
        if kind == "numbers":
            who_briefly = who if len(columns) <= 2 else counted(len(columns), "column")
            brief = f"{who_briefly} {was} not examined, for holding numbers as text"
        yield Finding(
            "not_checked",
            False,
            columns,
            f"{who} {was} not examined.",
            detail,
            brief=brief,
            is_printed=bool(brief),
        )
