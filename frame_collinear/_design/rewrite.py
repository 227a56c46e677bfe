"""Write a selection's terms back as the text of a formula, for code that the user can run."""

from collections.abc import Collection

from .._core.terms import Variable
from .._formula.syntax import parse
from .._formula.tokens import as_name, as_text
from .._types import Name
from .selection import Selection


def formula_without(selection: Selection, text: str, columns: Collection[Name], *, left: bool = True) -> str:
    """Return the formula `text`, from which `selection` came, without the terms that read some columns.

    The terms are written out one by one, so that the result has no dot and mentions none of `columns`.
    The offset and the fixed effects stay, and so does the left side if `left` is true.
    """
    formula, selection = parse(text), selection.without(columns)
    terms = [":".join(_spelled(each, selection) for each in term) for term in selection.formula or ()]
    if not selection.intercept and not selection.absorb:
        terms.insert(0, "0")
    terms += [atom.label for atom in formula.atoms if atom.offset]
    written = f"{formula.targets.text if left else ''} ~ {' + '.join(terms) or '1'}".lstrip()
    return f"{written} | {formula.effects.text}" if formula.effects.text else written


def _spelled(variable: Variable, selection: Selection) -> str:
    if variable.coding == "number":
        is_column = variable.expression == ("column", variable.label)
        return as_name(variable.label) if is_column else str(variable.label)
    name = as_name(variable.expression[1])
    if variable.label not in selection.references:
        return f"C({name})"
    level = selection.references[variable.label]
    return f"C({name}, ref={as_text(level) if isinstance(level, str) else level})"
