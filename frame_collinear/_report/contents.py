"""All that a written report holds: the words of the print, the alternatives, and the tables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._recipe.plan import Recipe
from .._wording import figure
from .document import Document, Item, Section
from .review import Review
from .sheets import Cell, Sheet, number, sheets_of


class Entry(NamedTuple):
    """A step of the recipe, or an alternative to it."""

    number: int  # its label in `Report.steps` or `Report.advice`
    text: str
    figures: list[Cell]
    code: str = ""
    is_recommended: bool = False

    def item(self) -> Item:
        """The words and the code, for a format that lists them apart from the figures."""
        return Item("Recommended." if self.is_recommended else "", self.text, self.code, self.number)


class Ledger(NamedTuple):
    """Things to do, each with the figures of the model that it leaves."""

    title: str
    noun: str  # what one entry is called
    header: list[str]  # of the figures
    entries: list[Entry]
    note: str

    def figures(self) -> Sheet:
        """The figures alone, by the number of the entry."""
        rows = [[number(entry.number, 0), *entry.figures] for entry in self.entries]
        return Sheet(self.title, [self.noun, *self.header], "r" * (1 + len(self.header)), rows, self.note)


@dataclass(frozen=True)
class Contents:
    """What every format but the print is rendered from. All text is plain."""

    document: Document
    steps: Ledger
    repaired: int  # the number of the last step that is a repair; errors can be compared from there on
    alternatives: Ledger  # it has no entries if the model as it stands is the only option
    about_the_tables: str  # a heading, which says what model they are of
    sheets: dict[str, Sheet]

    @property
    def remainder(self) -> list[Section]:
        """What is said of the recipe beside its steps, such as which dependencies stay."""
        return [section for section in self.document.recipe if section.title != "Recipe"]


def contents_of(review: Review, document: Document, *, full: bool = False) -> Contents:
    """Gather the contents. Unless `full`, a long table shows only its worst rows."""
    sheets = sheets_of(review.tables, review.thresholds, full=full)
    recipe = review.recipe
    is_changed_later = len(recipe.steps) > 1 and review.model is recipe.start
    heading = "Tables of the model before the recipe" if is_changed_later else "Tables"
    return Contents(
        document, _steps(recipe, document.steps), recipe.repaired, _alternatives(review), heading, sheets
    )


def _steps(recipe: Recipe, figures: Sheet) -> Ledger:
    """Join each step's text to its row of figures, which begins with its number and action."""
    entries = [
        Entry(i, step.text, row[2:])
        for i, (step, row) in enumerate(zip(recipe.steps, figures.rows, strict=True))
    ]
    title = "Recipe" if len(entries) > 1 else "Figures of the model"
    return Ledger(title, "Step", figures.header[2:], entries, figures.note)


def _alternatives(review: Review) -> Ledger:
    start, options = review.recipe.start, review.advice
    header = ["Rows", "Largest VIF"]
    if start.target:
        header += ["Deviance"] if start.spec.family else ["Error (MSE)", "Typical error"]
    entries = []
    for i, option in enumerate(options, start=1):
        cells = [number(option.rows, 0), _figure(option.max_vif), _figure(option.mse, 4)]
        cells.append(_figure(np.sqrt(option.mse)))
        code = "" if option.action == "keep" or option.recommended else option.code  # the script has that
        entries.append(Entry(i, option.text, cells[: len(header)], code, option.recommended))
    note = ""
    if review.recipe.repaired and start.target:
        note = "The first option lacks the repairs, so its error cannot be compared with the others."
    return Ledger("Alternatives", "Option", header, entries if len(entries) > 1 else [], note)


def _figure(value: float, digits: int = 3) -> Cell:
    """A cell as in the table of steps: "exact" for an infinite VIF, and a dash where there is no figure."""
    if np.isfinite(value):
        return Cell(figure(value, digits), float(value))
    return Cell("exact" if np.isinf(value) else "-", float(value))
