"""The one neutral description of a report, from which every format is rendered. All its text is plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._table import Table
from .._types import Floats, Ints
from .findings import Finding, findings, remedies, scope
from .review import Review, Thresholds
from .wording import figure, names

TITLE = "Collinearity report"
SMALL_PROPORTION = 0.1
MOST_ROWS, MOST_COMPONENTS, MOST_TERMS = 20, 10, 8
MOST_TERMS_IN_A_CELL = 5
MOST_COLUMNS = 1_000  # of a full table

_STATISTICS = {
    "rows": "Rows used",
    "rows_dropped": "Rows dropped",
    "terms": "Terms",
    "rank": "Rank",
    "cond_raw": "Condition number, as given",
    "cond_centered": "Condition number, centred",
    "cond_scaled": "Condition number, scaled",
    "cond_standardized": "Condition number, centred and scaled",
    "max_vif": "Largest VIF",
    "det_corr": "Determinant of the correlations",
    "farrar_glauber_chi2": "Farrar-Glauber chi-squared",
    "farrar_glauber_p": "Farrar-Glauber p-value",
}


class Cell(NamedTuple):
    """Text to show and, for a number, the number with its decimal places if they are fixed."""

    text: str
    value: float | None = None
    decimals: int | None = None
    style: Literal["", "dim", "mark"] = ""


@dataclass(frozen=True)
class Sheet:
    """A table. `aligns` has a letter for each column: l for text, r for numbers, p for text that may wrap."""

    title: str
    header: list[str]
    aligns: str
    rows: list[list[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Document:
    """Findings, remedies, the scope of the analysis, and tables by name."""

    findings: list[Finding]
    remedies: list[str]
    scope: list[str]
    sheets: dict[str, Sheet]


def describe(review: Review, notes: Sequence[str], *, full: bool = False) -> Document:
    """The report. Unless `full`, a long table shows its worst rows and counts the rest."""
    most = None if full else MOST_ROWS
    sheets = {
        "summary": _summary(review.tables["summary"]),
        "vif": _vif(review.tables["vif"], review.thresholds, most),
        "vdp": _proportions(review, full),
        "dependencies": _dependencies(review, most),
    }
    if "coefficients" in review.tables:
        sheets["coefficients"] = _coefficients(review, most)
    return Document(findings(review), remedies(review), [scope(review), *notes], sheets)


def _number(value: float, decimals: int | None = None, style: Any = "") -> Cell:
    fixed = decimals is not None and abs(value) < 1e7
    return Cell(
        f"{value:,.{decimals}f}" if fixed else figure(value, 4),
        float(value),
        decimals if fixed else None,
        style,
    )


def _worst(badness: Floats, most: int | None) -> Ints:
    """The places of the `most` largest values, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(badness, nan=np.inf, posinf=1e308), kind="stable")[:most])


def _shown(count: int, total: int, what: str) -> str:
    return f" Shown: the {count} worst of {total:,} {what}." if count < total else ""


def _summary(table: Table) -> Sheet:
    rows = [
        [Cell(_STATISTICS[name]), _number(value, 0 if i < 4 else None)]
        for i, (name, value) in enumerate(zip(table["statistic"], table["value"], strict=True))
    ]
    return Sheet("Summary", ["Statistic", "Value"], "lr", rows)


def _vif(table: Table, thresholds: Thresholds, most: int | None) -> Sheet:
    adjusted = table["vif_adjusted"]
    rows = [
        [
            Cell(str(table["term"][i])),
            _number(table["vif"][i], 2),
            _number(table["df"][i], 0),
            _number(adjusted[i], 2, "mark" if adjusted[i] > thresholds.max_vif else ""),
            _number(table["r2"][i], 4),
        ]
        for i in np.argsort(-adjusted, kind="stable")[:most]
    ]
    note = f"Marked: above {thresholds.max_vif:g}." + _shown(len(rows), len(table), "columns")
    return Sheet("Variance inflation", ["Column", "VIF", "df", "Adjusted", "R²"], "lrrrr", rows, note)


def weakest_part(table: Table, components: int, terms: int) -> tuple[Ints, Ints, list[Any], Floats]:
    """Of a `vdp` table: the weakest components, the terms most involved, all names, all proportions."""
    labels = list(table.columns)[2:]
    proportions = np.column_stack([table[name] for name in labels])
    rows = np.arange(len(table))[-components:]
    # A term counts by the weakest component that holds much of its variance.
    strength = proportions[rows] * np.where(proportions[rows] > 0.3, 1.0 + np.arange(len(rows))[:, None], 0.1)
    chosen = _worst(strength.max(axis=0), terms)
    if len(chosen) < len(labels):  # a component whose terms found no room would look harmless
        rows = rows[np.argmax(proportions[np.ix_(rows, chosen)].max(axis=1) > 0.3) :]
    return rows, chosen, labels, proportions


def _proportions(review: Review, full: bool) -> Sheet:
    table = review.tables["vdp"]
    limits = (len(table), MOST_COLUMNS) if full else (MOST_COMPONENTS, MOST_TERMS)
    components, terms, labels, proportions = weakest_part(table, *limits)
    exact = sum(dependency.equation.exact for dependency in review.dependencies)
    places = [*range(len(table) - exact, len(table)), *range(len(table) - exact - 1, -1, -1)]
    members = {
        place: set(found.equation.members) for place, found in zip(places, review.dependencies, strict=False)
    }

    def style(component: int, term: int) -> str:
        if term in members.get(component, ()):
            return "mark"
        return "dim" if proportions[component, term] < SMALL_PROPORTION else ""

    rows = [
        [
            _number(table["condition_index"][k], 1),
            *(_number(proportions[k, j], 3, style(k, j)) for j in terms),
        ]
        for k in components
    ]
    note = "Marked: the members of a dependency, even where a stronger one holds their variance. "
    note += f"Dimmed: below {SMALL_PROPORTION:g}."
    note += _shown(len(components), len(table), "components") + _shown(len(terms), len(labels), "terms")
    header = ["Condition index", *(str(labels[j]) for j in terms)]
    return Sheet("Variance-decomposition proportions", header, "r" * len(header), rows, note)


def _dependencies(review: Review, most: int | None) -> Sheet:
    terms = None if most is None else MOST_TERMS_IN_A_CELL
    rows = [
        [
            Cell("exact" if found.equation.exact else "near"),
            _number(found.condition_index, 1),
            Cell(found.equation.text(review.labels, terms)),
            _number(found.r2, 4),
        ]
        for found in review.dependencies[:most]
    ]
    note = _shown(len(rows), len(review.dependencies), "dependencies").strip() if rows else "None found."
    return Sheet("Dependencies", ["Kind", "Condition index", "Equation", "R²"], "lrpr", rows, note)


def _coefficients(review: Review, most: int | None) -> Sheet:
    table = review.tables["coefficients"]
    assert review.trace is not None
    rows = [
        [
            Cell(str(table["term"][i])),
            *(_number(v[i], 2 if "vif" in str(name) else None) for name, v in table.columns.items()),
        ]
        for i in _worst(table["ols_vif"], most)
    ]
    note = f"Ridge is at lam = {review.trace.chosen:.3g}. Its standard errors leave out the bias."
    if aliased := [
        review.labels[found.equation.pivot] for found in review.dependencies if found.equation.exact
    ]:
        note += f" OLS has no coefficient for {names(aliased)}."
    header = ["Term", "OLS", "OLS s.e.", "OLS VIF", "Ridge", "Ridge s.e.", "Ridge VIF"]
    return Sheet("Coefficients", header, "lrrrrrr", rows, note + _shown(len(rows), len(table), "terms"))
