"""The one neutral description of a report, from which every format is rendered. All its text is plain."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._errors import counted
from .._findings.advice import Option
from .._findings.finding import Finding, Thresholds
from .._table import Table
from .._types import Floats, Ints
from .._wording import figure, names
from .review import Review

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


class Item(NamedTuple):
    """A headline, perhaps an equation or code on a line of its own, and some sentences."""

    headline: str
    detail: str = ""
    literal: str = ""
    number: int | None = None  # its label in `findings` or `advice`


class Section(NamedTuple):
    """Items under a title; without a title, plain paragraphs."""

    title: str
    items: list[Item]


@dataclass(frozen=True)
class Document:
    """Conclusions, and tables by name."""

    sections: list[Section]
    sheets: dict[str, Sheet]


def describe(review: Review, *, full: bool = False) -> Document:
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
    return Document(_sections(review), sheets)


def _sections(review: Review) -> list[Section]:
    """What was not seen stands first, so that nothing after it reads as an all-clear."""
    titles = {"Not seen": list[Item](), "Problems": list[Item](), "Notes": list[Item]()}
    for number, each in enumerate(review.findings, start=1):
        titles[_title(each)].append(
            Item(each.headline, each.detail, each.equation, number if each.problem else None)
        )
    sections = [Section(title, items) for title, items in titles.items() if items]
    if not titles["Problems"]:
        figures = review.statistics
        verdict = (
            "No dependency was found in what was seen" if titles["Not seen"] else "No collinearity problem"
        )
        index = f"the largest condition index is {figure(figures['cond_scaled'])} and " * (
            not titles["Notes"]
        )
        largest = figure(review.advice[0].measured.max_vif)
        sections.insert(
            bool(titles["Not seen"]), Section("", [Item(f"{verdict}: {index}the largest VIF is {largest}.")])
        )
    if len(review.advice) > 1 or titles["Problems"]:
        sections.append(
            Section("What to do", [_option(i, each) for i, each in enumerate(review.advice, start=1)])
        )
    return [*sections, Section("", [Item("", _scope(review))])]


def _title(finding: Finding) -> str:
    return (
        "Not seen"
        if finding.kind in ("rows_lost", "not_checked")
        else "Problems"
        if finding.problem
        else "Notes"
    )


def _option(number: int, option: Option) -> Item:
    rows, vif, mse, _ = option.measured
    figures = [counted(rows, "row"), f"largest VIF {figure(vif)}", f"held-out error {figure(mse, 4)}"]
    detail = ", ".join(text for text in figures if not text.endswith("n/a"))
    return Item(
        "Recommended: " * option.recommended + option.text, f"({detail})", option.code * (number > 1), number
    )


def _scope(review: Review) -> str:
    figures, limits, text = review.statistics, review.thresholds, review.text_columns
    numeric = f" The options' figures and the tables leave out {counted(text, 'text column')}." * bool(text)
    return (
        f"{counted(int(figures['rows']), 'row')} used, {figures['rows_dropped']:,.0f} dropped; "
        f"{counted(int(figures['terms']), 'term')}. Thresholds: condition index {limits.condition_index:g}, "
        f"proportion {limits.proportion:g}, VIF {limits.max_vif:g}.{numeric}"
    )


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
            Cell(found.cause),
        ]
        for found in review.dependencies[:most]
    ]
    note = _shown(len(rows), len(review.dependencies), "dependencies").strip() if rows else "None found."
    return Sheet("Dependencies", ["Kind", "Condition index", "Equation", "R²", "Cause"], "lrprl", rows, note)


def _coefficients(review: Review, most: int | None) -> Sheet:
    table = review.tables["coefficients"]
    rows = [
        [
            Cell(str(table["term"][i])),
            *(_number(v[i], 2 if "vif" in str(name) else None) for name, v in table.columns.items()),
        ]
        for i in _worst(list(table.columns.values())[2], most)
    ]
    if review.trace is None:
        return Sheet(
            "Coefficients",
            ["Term", "Coefficient", "s.e.", "VIF"],
            "lrrr",
            rows,
            _shown(len(rows), len(table), "terms").strip(),
        )
    note = f"Ridge is at lam = {review.trace.chosen:.3g}. Its standard errors leave out the bias."
    if aliased := [
        review.labels[found.equation.pivot] for found in review.dependencies if found.equation.exact
    ]:
        note += f" OLS has no coefficient for {names(aliased)}."
    header = ["Term", "OLS", "OLS s.e.", "OLS VIF", "Ridge", "Ridge s.e.", "Ridge VIF"]
    return Sheet("Coefficients", header, "lrrrrrr", rows, note + _shown(len(rows), len(table), "terms"))
