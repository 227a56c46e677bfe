"""Match a parsed formula to the columns of a frame."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._blocks.expressions import LEAVES, Expression, columns_of, numbers_of, operands, with_operands
from .._core.terms import Crossed, Product, Variable
from .._errors import CollinError, listing
from .._formula.calls import Atom
from .._formula.expansion import Expansion, Term
from .._formula.syntax import parse
from .._formula.tokens import as_name, pointing
from .._frames.base import Frame
from .._frames.kinds import Kind, Role
from .._types import Name
from .messages import Reason
from .names import unknown


def is_formula(frame: Frame, y: Any) -> bool:
    """Whether `y` is a formula: text that holds a tilde, and is not the name of a column."""
    return isinstance(y, str) and "~" in y and y not in frame.places


class RightSide(NamedTuple):
    """What a formula says about the predictors."""

    terms: list[Product]  # with each categorical in contrasts
    references: dict[Name, Any]  # the reference levels that were chosen, by the label of the variable
    intercept: bool
    notes: list[str]  # warnings


class Resolved:
    """A formula whose names are those of the frame's columns.

    The targets, the offset and the fixed effects are known at once. The terms come later, from `right_side`,
    because they depend on the columns that the dot stands for and on which columns are categorical.
    """

    def __init__(self, frame: Frame, text: str) -> None:
        self._formula = formula = parse(text)
        self.has_dot = formula.predictors.has_dot
        effects = Expansion(formula.effects.tree).terms
        in_effects = {i for term in effects for i in term}
        # A formula spells every name as text, so a column called 0 is found as `0`.
        others = {str(name): name for name in (*frame.index_names, *frame.names) if not isinstance(name, str)}
        self._atoms = [
            self._matched(atom, frame, others, may_be_index=i in in_effects)
            for i, atom in enumerate(formula.atoms)
        ]
        self.targets = [self._target(term) for term in Expansion(formula.targets.tree).terms]
        self.absorbed = list(dict.fromkeys(map(self._effect, effects)))
        self.offset = _sum([atom for atom in self._atoms if atom.offset])
        read = columns_of(*(atom.expression for atom in self._atoms))
        self.named = [name for name in read if name in frame.places]

    def _matched(self, atom: Atom, frame: Frame, others: Mapping[str, Name], may_be_index: bool) -> Atom:
        """The atom, with the frame's own names in its expression."""
        names: dict[str, Name] = {}
        for token in atom.names:
            name = token.name if token.name in frame.places else others.get(token.name, token.name)
            if name not in frame.places and not (may_be_index and name in frame.index_names):
                hint = " Put a name with spaces or signs in backticks." if token.kind == "name" else ""
                raise pointing(self._formula.text, token.at, f"The frame has {unknown(frame, name)}{hint}")
            names[token.name] = name
        return atom._replace(expression=_renamed(atom.expression, names))

    def _error(self, atom: Atom, message: str, name: Name = None) -> CollinError:
        """An error that points at a column of the atom: the one called `name`, or else its first."""
        token = next((token for token in atom.names if token.name == str(name)), atom.names[0])
        return pointing(self._formula.text, token.at, message)

    def _target(self, term: Term) -> Variable:
        atom = self._atoms[term[0]]
        if atom.expression[0] == "poly" or atom.reference is not None or atom.offset:
            raise self._error(
                atom, "A target is one column, or arithmetic on columns. To choose its label, use event=."
            )
        return _variable(atom, {})

    def _effect(self, term: Term) -> Name:
        atoms = [self._atoms[i] for i in term]
        for atom in atoms:
            if atom.expression[0] != "column" or atom.offset:
                raise self._error(atom, "A fixed effect is a column as it is. Compute this one first.")
            if atom.reference is not None:
                raise self._error(atom, "A fixed effect has no reference level. Name only its column.")
        columns = columns_of(*(atom.expression for atom in atoms))
        return columns[0] if len(columns) == 1 else Crossed(tuple(columns))

    def right_side(
        self, dot: Sequence[Name], kinds: Mapping[Name, Kind], reasons: Mapping[Name, Reason]
    ) -> RightSide:
        """Expand the predictors. `dot` has the columns that the dot stands for.

        `reasons` says what is wrong with each column that cannot be used as it is.
        """
        atoms = self._atoms
        variables = [_variable(atom, kinds) for atom in atoms]
        expansion = Expansion(self._formula.predictors.tree, self._number_dot(dot, variables, kinds))
        used = sorted({i for term in expansion.terms for i in term})

        references = {}
        numeric_labels = {variables[i].label for i in used if variables[i].coding == "number"}
        for i in (i for i in used if i < len(atoms)):
            if atoms[i].categorical and variables[i].label in numeric_labels:
                variables[i] = variables[i]._replace(label=atoms[i].label)  # x and C(x) need two labels
            if atoms[i].reference is not None:
                references[variables[i].label] = atoms[i].reference
            self._check_types(atoms[i], variables[i], kinds, reasons)

        # Different atoms may be one variable, as g and C(g) are, and so make the same term twice.
        products: dict[frozenset[Variable], Product] = {}
        for term in self._without_offsets(expansion.terms):
            product = tuple(dict.fromkeys(variables[i] for i in term))
            products.setdefault(frozenset(product), product)
        self._refuse_targets_among(list(products.values()))
        notes = self._about_arithmetic(expansion, variables, used, kinds)
        return RightSide(list(products.values()), references, expansion.intercept, notes)

    def _number_dot(
        self, dot: Sequence[Name], variables: list[Variable], kinds: Mapping[Name, Kind]
    ) -> list[int]:
        """The place of each of the dot's columns among the variables, to which new ones are appended."""
        places = {variables[i]: i for i, atom in enumerate(self._atoms) if not atom.categorical}
        numbers = []
        for name in dot:
            variable = Variable(name, ("column", name), "number" if kinds[name].numeric else "contrast")
            numbers.append(places.get(variable, len(variables)))
            if variable not in places:
                variables.append(variable)
        return numbers

    def _check_types(
        self, atom: Atom, variable: Variable, kinds: Mapping[Name, Kind], reasons: Mapping[Name, Reason]
    ) -> None:
        if atom.categorical:  # C() makes levels of any values
            return
        for name in numbers_of(atom.expression):
            if name in reasons:
                raise self._error(atom, f"Cannot use {name!r}. {reasons[name].sentence}", name)
            if variable.coding == "number" and not kinds[name].numeric:
                holds = f"{name!r} holds {kinds[name].role.value}"
                raise self._error(atom, f"{holds}, and {atom.label} needs numbers. Convert it first.", name)

    def _without_offsets(self, terms: list[Term]) -> list[Term]:
        offsets = {i for i, atom in enumerate(self._atoms) if atom.offset}
        for i in offsets:
            if [term for term in terms if i in term] != [(i,)]:
                why = "An offset has no coefficient, so it can only be added: y ~ x + offset(log(n))."
                raise self._error(self._atoms[i], why)
        return [term for term in terms if term[0] not in offsets]

    def _refuse_targets_among(self, products: list[Product]) -> None:
        main_effects = {product[0].expression for product in products if len(product) == 1}
        if both := [target.label for target in self.targets if target.expression in main_effects]:
            raise CollinError(f"{listing(both)} stands on both sides of the formula. Remove it from one.")

    def _about_arithmetic(
        self, expansion: Expansion, variables: list[Variable], used: list[int], kinds: Mapping[Name, Kind]
    ) -> list[str]:
        """Warn of operators that were probably meant as arithmetic, and that did nothing."""

        def numbers_among(places: set[int]) -> list[str]:
            found = (variables[i] for i in sorted(places) if variables[i].coding == "number")
            return [
                as_name(each.label) if each.label in kinds else str(each.label)
                for each in found
                if each.label not in kinds or kinds[each.label].role is Role.NUMBER
            ]

        notes = []
        if names := numbers_among(expansion.self_products.intersection(used)):
            notes.append(
                f"The formula has no square of {listing(names, quote=False)}. Outside I(), the signs **, ^, "
                f": and * make interactions, and that of {names[0]} with itself is just {names[0]}. For the "
                f"square, write I({names[0]}**2)."
            )
        if not self.has_dot and (names := numbers_among(expansion.idle_subtractions.difference(used))):
            notes.append(
                f"Subtracting {listing(names, quote=False)} does nothing in this formula, where a minus sign "
                f"removes a term. For a difference, write I(x - {names[0]})."
            )
        return notes


def _variable(atom: Atom, kinds: Mapping[Name, Kind]) -> Variable:
    """The variable of an atom. A plain column is a categorical if `kinds` says that it holds no numbers."""
    if atom.categorical:
        return Variable(atom.expression[1], atom.expression, "contrast")
    if atom.expression[0] != "column" or atom.label != atom.names[0].name:
        return Variable(atom.label, atom.expression)
    name = atom.expression[1]
    has_labels = name in kinds and not kinds[name].numeric
    return Variable(name, atom.expression, "contrast" if has_labels else "number")


def _sum(atoms: Sequence[Atom]) -> Variable | None:
    """The sum of some atoms, as one variable."""

    def total(some: Sequence[Atom]) -> Expression:  # by halves, so that a long sum does not nest deeply
        half = len(some) // 2
        return ("+", total(some[:half]), total(some[half:])) if half else some[0].expression

    return Variable(" + ".join(atom.label for atom in atoms), total(atoms)) if atoms else None


def _renamed(expression: Expression, names: Mapping[str, Name]) -> Expression:
    if expression[0] in LEAVES:
        return (expression[0], names[expression[1]], *expression[2:])
    return with_operands(expression, [_renamed(each, names) for each in operands(expression)])
