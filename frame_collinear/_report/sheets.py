"""The report's tables as cells of text and numbers, which every format renders in its own way."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._diagnostics.vdp import weakest_part
from .._findings.finding import Thresholds
from .._table import Table
from .._types import Floats, Ints
from .._wording import figure, names
from .tables import Tables

SMALL_PROPORTION = 0.1  # smaller ones are dimmed, so that the pattern of the large ones stands out
# A shortened table has to fit on one printed page.
MOST_ROWS, MOST_COMPONENTS, MOST_TERMS, MOST_TERMS_IN_A_CELL = 20, 10, 8, 5
MOST_COLUMNS = 1_000  # of the full table of proportions, whose cells grow with the square of the terms
LONGEST_FIXED = 1e7  # from here on, fixed decimals would only add digits that nobody reads

Style: TypeAlias = Literal["", "dim", "mark"]

_COUNTS = ("rows", "rows_dropped", "terms", "rank")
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
    """The text to show and, for a number, its full value."""

    text: str
    value: float | None = None
    style: Style = ""


@dataclass(frozen=True)
class Sheet:
    """A table. `aligns` has a letter for each column: l for text, r for numbers, p for text that may wrap."""

    title: str
    header: list[str]
    aligns: str
    rows: list[list[Cell]]
    note: str = ""


def sheets_of(tables: Tables, thresholds: Thresholds, *, full: bool = False) -> dict[str, Sheet]:
    """Lay out the tables. Unless `full`, a long one shows its worst rows and counts the rest."""
    most = None if full else MOST_ROWS
    sheets = {
        "summary": _summary(tables.by_name["summary"]),
        "vif": _vif(tables.by_name["vif"], thresholds, most),
        "vdp": _proportions(tables, full),
        "dependencies": _dependencies(tables, most),
    }
    if "coefficients" in tables.by_name:
        sheets["coefficients"] = _coefficients(tables, most)
    return sheets


def number(value: float, decimals: int | None = None, style: Style = "") -> Cell:
    """A cell for a number, to so many decimal places or else to four digits."""
    if decimals is not None and abs(value) < LONGEST_FIXED:
        return Cell(f"{value:,.{decimals}f}", float(value), style)
    return Cell(figure(value, 4), float(value), style)


def _worst(badness: Floats, most: int | None) -> Ints:
    """The places of the `most` largest values, in their own order. A missing value counts as largest."""
    return np.sort(np.argsort(-np.nan_to_num(badness, nan=np.inf, posinf=1e308), kind="stable")[:most])


def _shown(count: int, total: int, what: str) -> str:
    """A sentence to add to a note if the table is shortened."""
    return f" Shown: the {count} worst of {total:,} {what}." if count < total else ""


def _summary(table: Table) -> Sheet:
    rows = [
        [Cell(_STATISTICS[name]), number(value, 0 if name in _COUNTS else None)]
        for name, value in zip(table["statistic"], table["value"], strict=True)
    ]
    return Sheet("Summary", ["Statistic", "Value"], "lr", rows)


def _vif(table: Table, thresholds: Thresholds, most: int | None) -> Sheet:
    adjusted = table["vif_adjusted"]
    rows = [
        [
            Cell(str(table["term"][i])),
            number(table["vif"][i], 2),
            number(table["df"][i], 0),
            number(adjusted[i], 2, "mark" if adjusted[i] > thresholds.max_vif else ""),
            number(table["r2"][i], 4),
        ]
        for i in np.argsort(-adjusted, kind="stable")[:most]
    ]
    note = f"Marked: above {thresholds.max_vif:g}." + _shown(len(rows), len(table), "columns")
    return Sheet("Variance inflation", ["Column", "VIF", "df", "Adjusted", "R²"], "lrrrr", rows, note)


def _proportions(tables: Tables, full: bool) -> Sheet:
    table = tables.by_name["vdp"]
    limits = (len(table), MOST_COLUMNS) if full else (MOST_COMPONENTS, MOST_TERMS)
    components, terms, labels, proportions = weakest_part(table, *limits)
    # Match each dependency to its component. The components are sorted from the strongest to the weakest.
    # The exact dependencies come first and take the last ones; the near ones go back from there.
    exact = sum(dependency.equation.exact for dependency in tables.dependencies)
    places = [*range(len(table) - exact, len(table)), *range(len(table) - exact - 1, -1, -1)]
    members = {
        place: set(found.equation.members) for place, found in zip(places, tables.dependencies, strict=False)
    }

    def style(component: int, term: int) -> Style:
        if term in members.get(component, ()):
            return "mark"
        return "dim" if proportions[component, term] < SMALL_PROPORTION else ""

    rows = [
        [
            number(table["condition_index"][k], 1),
            *(number(proportions[k, j], 3, style(k, j)) for j in terms),
        ]
        for k in components
    ]
    note = "Marked: the members of a dependency, even where a stronger one holds their variance. "
    note += f"Dimmed: below {SMALL_PROPORTION:g}."
    note += _shown(len(components), len(table), "components") + _shown(len(terms), len(labels), "terms")
    header = ["Condition index", *(str(labels[j]) for j in terms)]
    return Sheet("Variance-decomposition proportions", header, "r" * len(header), rows, note)


def _dependencies(tables: Tables, most: int | None) -> Sheet:
    terms = None if most is None else MOST_TERMS_IN_A_CELL
    rows = [
        [
            Cell("exact" if found.equation.exact else "near"),
            number(found.condition_index, 1),
            Cell(found.equation.text(tables.labels, terms)),
            number(found.r2, 4),
            Cell(found.cause),
        ]
        for found in tables.dependencies[:most]
    ]
    note = _shown(len(rows), len(tables.dependencies), "dependencies").strip() if rows else "None found."
    return Sheet("Dependencies", ["Kind", "Condition index", "Equation", "R²", "Cause"], "lrprl", rows, note)


def _coefficients(tables: Tables, most: int | None) -> Sheet:
    table = tables.by_name["coefficients"]
    fit = "OLS" if "ols_coef" in table.columns else "GLM"
    rows = [
        [
            Cell(str(table["term"][i])),
            *(number(values[i], 2 if "vif" in str(name) else None) for name, values in table.columns.items()),
        ]
        for i in _worst(table[f"{fit.lower()}_vif"], most)
    ]
    assert tables.trace is not None
    note = f"Ridge is at lam = {figure(tables.trace.chosen)}. Its standard errors leave out the bias."
    if np.isinf(tables.trace.chosen):
        note = "Ridge predicts best with an infinite penalty, which leaves only the mean."
    if aliased := [
        tables.labels[found.equation.pivot] for found in tables.dependencies if found.equation.exact
    ]:
        note += f" {fit} has no coefficient for {names(aliased)}."
    header = ["Term", fit, f"{fit} s.e.", f"{fit} VIF", "Ridge", "Ridge s.e.", "Ridge VIF"]
    return Sheet("Coefficients", header, "lrrrrrr", rows, note + _shown(len(rows), len(table), "terms"))
