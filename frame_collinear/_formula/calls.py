"""A call in a formula, such as `log(x + 1)`, as an expression.

Python's parser gives the tree, of a text in which every name, number and string is a placeholder. The tree is
only read, against the table of functions here.
"""

import ast
import keyword
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._blocks.expressions import FUNCTIONS, Expression
from .._errors import CollinError, listing
from .tokens import Token, fault

MAX_TOKENS = 400  # in one call
MAX_DEGREE = 20
KNOWN = (*FUNCTIONS, "I", "C", "center", "scale", "poly", "offset")
_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TRUTH = {"True": True, "TRUE": True, "False": False, "FALSE": False}


class Atom(NamedTuple):
    """A name or a call. Its columns are named as the formula spells them."""

    label: str
    expression: Expression
    names: tuple[Token, ...]  # where it names columns
    categorical: bool = False  # whether it is C(...)
    reference: Any = None
    offset: bool = False  # whether it is offset(...)


def name_atom(token: Token) -> Atom:
    """A column as it is."""
    return Atom(token.name, ("column", token.name), (token,))


class _Call:
    def __init__(self, formula: str, tokens: Sequence[Token]) -> None:
        self.formula, self.tokens = formula, tokens
        self.names: list[Token] = []

    def fault(self, node: Any, message: str) -> CollinError:
        first = next((each for each in ast.walk(node) if isinstance(each, ast.Name)), None)
        return fault(self.formula, (self.token(first) if first else self.tokens[0]).at, message)

    def token(self, node: ast.Name) -> Token:
        return self.tokens[int(node.id[1:])]

    def tree(self) -> ast.Call:
        words = []
        for i, token in enumerate(self.tokens):
            if token.text == "^":
                raise fault(self.formula, token.at, "Inside a call, ^ is no power. Write ** for that.")
            if token.kind == "sign" and token.text not in ("(", ")", ",", "=", *_OPERATORS.values()):
                raise fault(
                    self.formula,
                    token.at,
                    f"{token.text!r} has no meaning here. A call takes columns, numbers, + - * / ** and the "
                    f"functions {listing(KNOWN, 20, quote=False)}. Put an unusual name in backticks.",
                )
            words.append(token.text if token.kind == "sign" else f"t{i}")
        try:
            tree = ast.parse(" ".join(words), mode="eval").body
        except (SyntaxError, MemoryError, RecursionError):
            tree = None
        if not isinstance(tree, ast.Call):
            raise fault(
                self.formula,
                self.tokens[0].at,
                "This call cannot be read. Check its operators and commas, and put an unusual name in "
                "backticks.",
            )
        return tree

    def function(self, node: ast.Call) -> str:
        name = self.token(node.func).text if isinstance(node.func, ast.Name) else ""
        if name not in KNOWN:
            raise self.fault(
                node,
                f"There is no function {name!r} in a formula. The functions are "
                f"{listing(KNOWN, 20, quote=False)}. For anything else, compute a column first.",
            )
        return name

    def options(self, node: ast.Call, usage: str, *names: str) -> dict[str, Token]:
        """The tokens of the arguments after the first. A minus sign becomes part of its number."""
        given = dict(zip(names, node.args[1:], strict=False))
        given |= {
            self.tokens[int(word.arg[1:])].text if word.arg else "": word.value for word in node.keywords
        }
        tokens = {}
        for name, value in given.items():
            negated = (
                value.operand if isinstance(value, ast.UnaryOp) and isinstance(value.op, ast.USub) else None
            )
            if isinstance(negated, ast.Name) and self.token(negated).kind == "number":
                tokens[name] = self.token(negated)._replace(text="-" + self.token(negated).text)
            elif isinstance(value, ast.Name) and name in names:
                tokens[name] = self.token(value)
        if (
            not node.args
            or not set(tokens) <= set(names)
            or len(tokens) != len(node.args) - 1 + len(node.keywords)
        ):
            raise self.fault(node, f"Write this as {usage}.")
        return tokens

    def expression(self, node: ast.expr) -> Expression:
        if isinstance(node, ast.Name) and (token := self.token(node)).kind != "text":
            if token.kind != "number":
                self.names.append(token)
                return ("column", token.name)
            if not math.isfinite(float(token.text)):
                raise self.fault(node, "This number is too large for float64. Use a smaller one.")
            return ("number", float(token.text))
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return (_OPERATORS[type(node.op)], self.expression(node.left), self.expression(node.right))
        if isinstance(node, ast.UnaryOp):
            inner, sign = self.expression(node.operand), -1.0 if isinstance(node.op, ast.USub) else 1.0
            return ("number", sign * inner[1]) if inner[0] == "number" else ("*", inner, ("number", sign))
        if not isinstance(node, ast.Call):
            raise self.fault(node, "Only columns and numbers can be computed with. Put a name in backticks.")
        name = self.function(node)
        if name in ("C", "poly"):
            raise self.fault(node, f"{name}() gives several terms, so it cannot stand inside another call.")
        if name == "offset":
            raise self.fault(node, "offset() cannot stand inside another call. Write offset(log(x)).")
        self.options(node, f"{name}(x), with one argument")
        inner = self.expression(node.args[0])
        return inner if name == "I" else (name, inner)

    def label(self, node: ast.Call) -> str:
        """The call with formulaic's spacing."""
        for each in ast.walk(node):
            if isinstance(each, ast.Name):
                token = self.token(each)
                plain = token.name.isidentifier() and not keyword.iskeyword(token.name)
                each.id = token.name if token.kind == "quoted" and plain else token.text
            elif isinstance(each, ast.keyword) and each.arg:
                each.arg = self.tokens[int(each.arg[1:])].text
        return ast.unparse(node)


def call_atom(formula: str, tokens: Sequence[Token]) -> Atom:
    """The call that these tokens make, from the function's name to its closing bracket."""
    if len(tokens) > MAX_TOKENS:
        raise fault(
            formula, tokens[0].at, f"A call may have {MAX_TOKENS} words and signs. Compute a column first."
        )
    call = _Call(formula, tokens)
    node = call.tree()
    name = call.function(node)
    if name == "C":
        usage = 'C(column) or C(column, ref="level")'
        level, expression = call.options(node, usage, "ref").get("ref"), call.expression(node.args[0])
        if expression[0] != "column" or (level and level.kind == "name" and level.text not in _TRUTH):
            raise call.fault(node, f"Write this as {usage}.")
        reference = None if level is None else float(level.text) if level.kind == "number" else level.name
        return Atom(f"C({expression[1]})", expression, tuple(call.names), True, reference)
    if name == "poly":
        usage = f"poly(x, k) or poly(x, k, raw=True), with k from 1 to {MAX_DEGREE}"
        options = {key: token.text for key, token in call.options(node, usage, "degree", "raw").items()}
        degree, raw = options.get("degree", "1"), options.get("raw", "False")
        if degree not in map(str, range(1, MAX_DEGREE + 1)) or raw not in _TRUTH:
            raise call.fault(node, f"Write this as {usage}.")
        expression = ("poly", call.expression(node.args[0]), int(degree), *[None] * _TRUTH[raw])
    elif name == "offset":
        call.options(node, "offset(x), with one argument")
        expression = call.expression(node.args[0])
    else:
        expression = call.expression(node)
    if not call.names:
        raise call.fault(node, "This call reads no column. Give it one.")
    return Atom(call.label(node), expression, tuple(call.names), offset=name == "offset")
