"""What the report could not see: rows lost to gaps, and columns left out."""

from collections.abc import Iterator, Mapping

from .._core.terms import MISSING
from .._design import messages
from .._errors import counted
from .._types import Name
from .._wording import names
from .finding import MANY_LOST, Evidence, Finding, verb


def sparse_columns(gaps: Mapping[Name, int], rows: int) -> list[Name]:
    """The columns that cost most of the lost rows, worst first."""
    least = min(max(gaps.values(), default=0) / 2, rows / 4)
    return sorted((name for name, count in gaps.items() if count >= least), key=lambda name: -gaps[name])


def rows_lost(evidence: Evidence) -> Iterator[Finding]:
    """Rows that no table rests on."""
    audit, gaps = evidence.model.factor.audit, evidence.gaps
    if not gaps:
        return
    rows, worst = audit.used + audit.dropped, sorted(gaps, key=lambda name: -gaps[name])
    detail = f"Missing are {names((f'{gaps[name]:,} in {name}' for name in worst), 4)}."
    if evidence.sparse:
        detail += (
            f" The tables rest on the {counted(audit.used, 'row')} left. The other findings rest on "
            f"{evidence.examined.rows:,}, and leave out {names(evidence.sparse, 3)}."
        )
    share = audit.dropped / rows
    headline = (
        f"Gaps cost {audit.dropped:,} of {counted(rows, 'row')} "
        f"({f'{share:.0%}' if share >= 0.01 else 'under 1%'})."
    )
    yield Finding("rows_lost", share >= MANY_LOST, evidence.sparse or worst, headline, detail)


def not_checked(evidence: Evidence) -> Iterator[Finding]:
    """Columns that are in no design, one finding for each cause."""
    causes: dict[tuple[str, bool], list[Name]] = {}
    for name, reason in evidence.left_out.items():
        causes.setdefault((reason.kind, reason.marker is not None), []).append(name)
    for (kind, marked), columns in causes.items():
        who = names(columns, 4)
        if kind == "identifier":
            headline = f"{who} {verb(columns, 'has', 'have')} another value in most rows, like an identifier."
            yield Finding("identifier", False, columns, headline)
            yield Finding(
                "not_checked",
                False,
                columns,
                f"{who} {verb(columns, 'was', 'were')} not examined: too many levels.",
            )
            continue
        detail = messages.why_left_out({name: evidence.left_out[name] for name in columns}, evidence.library)
        if marked and evidence.marked and evidence.marked[1] < (1 - MANY_LOST) * evidence.marked[2]:
            mostly, full, rows = evidence.marked
            which = f"{mostly:,} of them are sparse, and they" if mostly > 1 else "the gaps"
            detail += f" Then {which} would leave only {full:,} of {rows:,} rows."
        yield Finding(
            "not_checked", False, columns, f"{who} {verb(columns, 'was', 'were')} not examined.", detail
        )


def gaps_as_levels(evidence: Evidence) -> Iterator[Finding]:
    """Text columns that would cost many rows in a model, unless their gaps are a level."""
    problem, shares = evidence.examined, {}
    terms = problem.terms
    for i, name in enumerate(terms.columns):
        if name in evidence.text_columns and terms.levels[name][-1] == MISSING and not problem.setting.family:
            shares[name] = problem.x.means[terms.of(i)[-1]]
    if found := sorted(
        (name for name in shares if shares[name] >= MANY_LOST), key=lambda name: -shares[name]
    ):
        who = names((f"{name} ({shares[name]:.0%})" for name in found), 3)
        headline = (
            f"{who} {verb(found, 'is', 'are')} {'mostly' if shares[found[-1]] > 0.5 else 'often'} empty."
        )
        detail = (
            'A gap was examined as a level, as if it meant "none". In a model, pass missing="level" for that.'
        )
        yield Finding("rows_lost", False, found, headline, detail)
