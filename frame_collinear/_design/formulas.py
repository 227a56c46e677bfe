"""A formula, with its names matched to the columns of a frame."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from .._blocks.expressions import Expression, columns_of, operands
from .._core.terms import Product, Variable
from .._errors import CollinError, listing
from .._formula.calls import Atom
from .._formula.syntax import parse
from .._formula.tokens import fault
from .._frames.base import Frame
from .._frames.kinds import Kind
from .._types import Name
from .messages import Reason
from .names import unknown


def is_formula(frame: Frame, y: Any) -> bool:
    """Whether `y` is one: it holds a tilde, and is no column's name."""
    return isinstance(y, str) and "~" in y and y not in frame.places


class Resolved:
    """Targets and effects are known at once. The terms need the kinds of the columns."""

    def __init__(self, frame: Frame, text: str) -> None:
        self._formula = formula = parse(text)
        self.has_dot = formula.has_dot
        keys = {i for term in formula.expand(formula.absorbed)[0] for i in term}
        spelt = {str(name): name for name in (*frame.index_names, *frame.names) if not isinstance(name, str)}
        self._atoms = []
        for i, atom in enumerate(formula.atoms):
            names: dict[str, Name] = {}
            for token in atom.names:
                name = names[token.name] = (
                    token.name if token.name in frame.places else spelt.get(token.name, token.name)
                )
                if name not in frame.places and not (i in keys and name in frame.index_names):
                    hint = " Put a name with spaces or signs in backticks." * (token.kind == "name")
                    raise fault(text, token.at, f"The frame has {unknown(frame, name)}{hint}")
            expression = _renamed(atom.expression, names)
            self._atoms.append(atom._replace(expression=expression))
        self.targets = [self._variable(atom, False) for atom in self._single(formula.targets, "A target")]
        effects = self._single(formula.absorbed, "A fixed effect")
        if odd := [atom for atom in effects if atom.expression[0] != "column"]:
            raise fault(
                text, odd[0].names[0].at, "A fixed effect is a column as it is. Compute this one first."
            )
        self.absorbed = list(dict.fromkeys(atom.expression[1] for atom in effects))
        offsets = [atom for atom in self._atoms if atom.offset]
        total = reduce(lambda x, y: ("+", x, y), [atom.expression for atom in offsets]) if offsets else None
        self.offset = Variable(" + ".join(atom.label for atom in offsets), total) if total else None
        self.named = [
            name for name in columns_of(*(a.expression for a in self._atoms)) if name in frame.places
        ]

    def _single(self, part: Any, what: str) -> list[Atom]:
        terms = self._formula.expand(part)[0]
        for term in terms:
            atom = self._atoms[term[0]]
            if len(term) > 1 or atom.expression[0] == "poly" or atom.reference is not None:
                raise fault(
                    self._formula.text,
                    atom.names[0].at,
                    f"{what} is one variable. Join several with +, and compute any other as a column first.",
                )
        return [self._atoms[i] for (i,) in terms]

    @staticmethod
    def _variable(atom: Atom, labels: bool) -> Variable:
        bare = atom.expression[0] == "column" and (atom.categorical or atom.label == atom.names[0].name)
        label = atom.expression[1] if bare else atom.label
        return Variable(
            label, atom.expression, "contrast" if atom.categorical or (bare and labels) else "number"
        )

    def terms(
        self, dot: list[Name], kinds: Mapping[Name, Kind], reasons: Mapping[Name, Reason]
    ) -> tuple[list[Product], dict[Name, Any], bool]:
        """The terms, the reference levels that were chosen, and whether there is an intercept."""
        formula, atoms = self._formula, self._atoms
        numbers = {self._variable(atom, False): i for i, atom in enumerate(atoms) if not atom.categorical}
        variables = []
        for atom in atoms:
            name = columns_of(atom.expression)[0]
            variables.append(self._variable(atom, name in kinds and not kinds[name].numeric))
        places = []
        for name in dot:
            plain = Variable(name, ("column", name))
            places.append(numbers.get(plain, len(variables)))
            if plain not in numbers:
                variables.append(plain if kinds[name].numeric else plain._replace(coding="contrast"))
        terms, intercept = formula.expand(formula.predictors, places)
        used, references = sorted({i for term in terms for i in term}), {}
        terms = [term for term in terms if not any(i < len(atoms) and atoms[i].offset for i in term)]
        plain_numbers = {variables[i].label for i in used if variables[i].coding == "number"}
        for i in (i for i in used if i < len(atoms)):
            atom, variable = atoms[i], variables[i]
            if atom.categorical and variable.label in plain_numbers:
                variable = variables[i] = variable._replace(label=atom.label)
            if atom.reference is not None:
                references[variable.label] = atom.reference
            for token, name in zip(atom.names, _columns(atom.expression), strict=True):
                if not atom.categorical and name in reasons:
                    raise fault(formula.text, token.at, f"Cannot use {name!r}. {reasons[name].sentence}")
                if variable.coding == "number" and not kinds[name].numeric:
                    why = (
                        f"{name!r} holds {kinds[name].role.value}, and {atom.label} needs numbers. Convert "
                        "it first."
                    )
                    raise fault(formula.text, token.at, why)
        products = [tuple(dict.fromkeys(variables[i] for i in term)) for term in terms]
        products = list({frozenset(term): term for term in products[::-1]}.values())[::-1]
        if own := [
            target.label
            for target in self.targets
            if (target._replace(coding="contrast"),) in products or (target,) in products
        ]:
            raise CollinError(f"{listing(own)} stands on both sides of the formula. Remove it from one.")
        return products, references, intercept


def _columns(expression: Expression) -> list[Name]:
    """The column of each name in an expression, in the order of the text."""
    return (
        [expression[1]]
        if expression[0] == "column"
        else [n for e in operands(expression) for n in _columns(e)]
    )


def _renamed(expression: Expression, names: Mapping[str, Name]) -> Expression:
    if expression[0] == "column":
        return ("column", names[expression[1]])
    inner = [_renamed(each, names) for each in operands(expression)]
    return (expression[0], *inner, *expression[1 + len(inner) :])
