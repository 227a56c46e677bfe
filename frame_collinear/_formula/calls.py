"""Read a call in a formula, such as `log(x + 1)` or `C(g, ref="b")`, as an expression.

Python's own parser gives the tree. It only ever sees a text in which every name, number and string has been
replaced by a placeholder, and the tree is only read, never run.
"""

import ast
import keyword
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

from .._blocks.expressions import FUNCTIONS, Expression
from .._errors import CollinError, listing
from .tokens import Token, as_name, pointing

MAX_TOKENS = 400  # in one call; enough for a sum of 199 columns
MAX_DEPTH = 200  # of nested operations, which are read and computed by recursion
MAX_DEGREE = 20  # of poly(); beyond it the powers cannot be told apart in float64

KNOWN = (*FUNCTIONS, "I", "C", "center", "scale", "poly", "offset")
_MODULES = ("np.", "numpy.", "math.")
_SYNONYMS = {
    **dict.fromkeys(["factor", "as.factor", "relevel"], "C"),
    **dict.fromkeys(["absolute", "fabs"], "abs"),
    "as.numeric": "I",
}
_ARITHMETIC: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
# What Python's parser is given for each sign. As in R, ^ is a power, and & and | bind less than a comparison.
_SIGNS = {sign: sign for sign in ("(", ")", ",", "=", *_ARITHMETIC.values(), *_COMPARISONS.values())}
_SIGNS |= {"^": "**", "&": "and", "|": "or"}
_TRUTH = {"True": True, "TRUE": True, "T": True, "False": False, "FALSE": False, "F": False}


class Atom(NamedTuple):
    """A name or a call: an operand of the formula's own operators. Its columns are named as in the text."""

    label: str
    expression: Expression
    names: tuple[Token, ...]  # the tokens that name columns
    categorical: bool = False  # whether it is C(...)
    reference: Any = None  # the level that C(...) chose
    offset: bool = False  # whether it is offset(...)


def name_atom(token: Token) -> Atom:
    """A column as it is."""
    return Atom(token.name, ("column", token.name), (token,))


def call_atom(formula: str, tokens: Sequence[Token]) -> Atom:
    """The call that these tokens make, from the function's name to its closing bracket."""
    reader = _Reader(formula, tokens)
    node = reader.tree()
    if not isinstance(node, ast.Call):
        raise reader.unreadable()
    name = reader.function(node)
    if name == "C":
        return reader.categorical(node)
    if name == "poly":
        return reader.atom(node, reader.polynomial(node))
    if name == "offset":
        inner = reader.arguments(node, "offset(x), with one argument", "x")["x"]
        return reader.atom(node, reader.expression(inner))._replace(offset=True)
    return reader.atom(node, reader.expression(node))


def arithmetic_atom(formula: str, tokens: Sequence[Token]) -> Atom:
    """The arithmetic that these tokens make, as if they stood inside `I()`."""
    reader = _Reader(formula, tokens)
    node = reader.tree()
    return reader.atom(node, reader.expression(node))


class _Reader:
    """Reads one call. In its tree, the name `t7` stands for the token at place 7."""

    def __init__(self, formula: str, tokens: Sequence[Token]) -> None:
        self._formula, self._tokens = formula, tokens
        self._names: list[Token] = []

    def tree(self) -> ast.expr:
        """Parse the tokens."""
        if len(self._tokens) > MAX_TOKENS:
            raise self._error(None, f"A call may have {MAX_TOKENS} words and signs. Compute a column first.")
        try:
            tree = ast.parse(" ".join(map(self._placeholder, range(len(self._tokens)))), mode="eval").body
        except (SyntaxError, MemoryError, RecursionError):
            raise self.unreadable() from None
        if _depth(tree) > MAX_DEPTH:
            raise self._error(
                None, f"Operations may nest {MAX_DEPTH} deep, which is the limit. Compute a column first."
            )
        return tree

    def _placeholder(self, place: int) -> str:
        token, before = self._tokens[place], self._tokens[place - 1]
        if token.kind != "sign":
            follows_operand = place > 0 and (before.kind != "sign" or before.text == ")")
            is_operator = token.text in ("and", "or") and follows_operand
            return token.text if is_operator else f"t{place}"
        if token.text not in _SIGNS:
            raise pointing(
                self._formula,
                token.at,
                f"{token.text!r} has no meaning here. Arithmetic takes columns, numbers, + - * / **, "
                f"comparisons and the functions {listing(KNOWN, 20, quote=False)}. Put an unusual name in "
                "backticks.",
            )
        return _SIGNS[token.text]

    def unreadable(self) -> CollinError:
        """The error for tokens that make no expression."""
        return self._error(
            None, "This cannot be read. Check its operators and commas, and put an unusual name in backticks."
        )

    def _error(self, node: ast.AST | None, message: str) -> CollinError:
        """An error that points at the first name in `node`, or else at the start of the call."""
        names = [each for each in ast.walk(node) if isinstance(each, ast.Name)] if node else []
        return pointing(self._formula, self._tokens[int(names[0].id[1:]) if names else 0].at, message)

    def _token(self, node: ast.AST) -> Token:
        """The token of a name, a text or a number with its sign. Anything else gives an empty token."""
        if isinstance(node, ast.Name):
            return self._tokens[int(node.id[1:])]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            token = self._token(node.operand)
            if token.kind == "number" and isinstance(node.operand, ast.Name):
                return token._replace(text="-" + token.text)
        return Token("", "", 0)

    def _word(self, node: ast.AST) -> str:
        """The function that a node names or calls, in our spelling: `log` for `np.log`."""
        word = self._token(node.func if isinstance(node, ast.Call) else node).text
        if word.startswith(_MODULES):
            word = word.partition(".")[2]
        return _SYNONYMS.get(word, word)

    def function(self, node: ast.Call) -> str:
        """The function that is called, which must be a known one."""
        name = self._word(node)
        if name == "cbind":
            raise self._error(
                node,
                "There is no cbind(). Write a + b for several targets. For successes out of trials, model "
                "their share, with the trials as weights=.",
            )
        if name not in (*KNOWN, "square", "power"):
            raise self._error(
                node,
                f"There is no function {self._token(node.func).text!r} in a formula. The functions are "
                f"{listing(KNOWN, 20, quote=False)}. For anything else, compute a column first.",
            )
        return name

    def arguments(self, node: ast.Call, usage: str, *parameters: str) -> dict[str, ast.expr]:
        """Match a call's arguments to `parameters`, of which the first is required."""
        given = dict(zip(parameters, node.args, strict=False))
        for word in node.keywords:
            given[self._tokens[int(word.arg[1:])].text if word.arg else ""] = word.value
        all_matched = len(given) == len(node.args) + len(node.keywords) and set(given) <= set(parameters)
        if not all_matched or parameters[0] not in given:
            raise self._error(node, f"Write this as {usage}.")
        return given

    def categorical(self, node: ast.Call) -> Atom:
        """Read `C(g)` and its reference level, in our spelling, in patsy's or in R's."""
        usage = 'C(column) or C(column, ref="level")'
        given = self.arguments(node, usage, "x", "ref")
        column, level = given["x"], given.get("ref")
        if isinstance(column, ast.Call) and self._word(column) == "C":  # relevel(factor(g), ref="b")
            column = self.arguments(column, usage, "x")["x"]
        if level is not None and self._word(level) in ("Treatment", "contr.treatment"):
            level = self._treatment_level(level, usage)
        expression = self.expression(column)
        if expression[0] != "column":
            raise self._error(node, f"Write this as {usage}. A comparison goes in I(), as in I(x > 2).")
        reference = None if level is None else self._level(level, usage)
        return Atom(f"C({expression[1]})", expression, tuple(self._names), True, reference)

    def _treatment_level(self, node: ast.expr, usage: str) -> ast.expr | None:
        """The level in `Treatment("b")`. Without one it asks for the usual coding."""
        if not isinstance(node, ast.Call) or not (node.args or node.keywords):
            return None
        parameter = "reference" if self._word(node) == "Treatment" else "base"
        return self.arguments(node, usage, parameter)[parameter]

    def _level(self, node: ast.expr, usage: str) -> Any:
        token = self._token(node)
        if token.kind == "number":
            return int(token.text) if token.text.lstrip("-").isdecimal() else float(token.text)
        if token.kind in ("text", "quoted"):
            return token.name
        if token.text in _TRUTH:
            return str(_TRUTH[token.text])  # a level is also found by its spelling
        raise self._error(node, f"Write this as {usage}. Levels are always compared with a reference level.")

    def polynomial(self, node: ast.Call) -> Expression:
        """Read `poly(x, k)`. An orthogonal polynomial gets its basis later, from the data."""
        usage = f"poly(x, k) or poly(x, k, raw=True), with k from 1 to {MAX_DEGREE}"
        given = self.arguments(node, usage, "x", "degree", "raw")
        degree = self._token(given["degree"]).text if "degree" in given else "1"
        raw = self._token(given["raw"]).text if "raw" in given else "False"
        if degree not in map(str, range(1, MAX_DEGREE + 1)) or raw not in _TRUTH:
            raise self._error(node, f"Write this as {usage}.")
        expression = ("poly", self.expression(given["x"]), int(degree))
        return (*expression, None) if _TRUTH[raw] else expression

    def expression(self, node: ast.expr) -> Expression:
        """Read arithmetic."""
        if isinstance(node, ast.Name) and self._token(node).kind != "text":
            return self._operand(node)
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return (_ARITHMETIC[type(node.op)], self.expression(node.left), self.expression(node.right))
        if isinstance(node, ast.UnaryOp):
            inner, sign = self.expression(node.operand), -1.0 if isinstance(node.op, ast.USub) else 1.0
            return ("number", sign * inner[1]) if inner[0] == "number" else ("*", inner, ("number", sign))
        if isinstance(node, ast.Compare):  # 1 < x < 3 means 1 < x and x < 3
            links = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
            return _chained("&", [self._comparison(*link) for link in links])
        if isinstance(node, ast.BoolOp):
            symbol = "&" if isinstance(node.op, ast.And) else "|"
            return _chained(symbol, [self.expression(each) for each in node.values])
        if isinstance(node, ast.Call):
            return self._inner_call(node)
        raise self._error(
            node,
            "Only columns and numbers can be computed with, and text can only be compared with a column, as "
            "in I(g == 'b'). Put a name in backticks.",
        )

    def _operand(self, node: ast.Name) -> Expression:
        token = self._token(node)
        if token.kind != "number":
            self._names.append(token)
            return ("column", token.name)
        if not math.isfinite(float(token.text)):
            raise self._error(node, "This number is too large for float64. Use a smaller one.")
        return ("number", float(token.text))

    def _comparison(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Expression:
        symbol = _COMPARISONS[type(operator)]
        if symbol in ("==", "!="):
            for column, other in ((left, right), (right, left)):
                value = self._token(other)
                if value.text in _TRUTH and len(value.text) > 1:  # T and F are more likely to be columns
                    return (symbol, self.expression(column), ("number", float(_TRUTH[value.text])))
                if value.kind == "text" and self._token(column).kind in ("name", "quoted"):
                    matches = ("equals", self.expression(column)[1], value.name)
                    return matches if symbol == "==" else ("==", matches, ("number", 0.0))
        return (symbol, self.expression(left), self.expression(right))

    def _inner_call(self, node: ast.Call) -> Expression:
        name = self.function(node)
        if name in ("C", "poly"):
            raise self._error(node, f"{name}() gives several terms, so it cannot stand inside arithmetic.")
        if name == "offset":
            raise self._error(node, "offset() stands by itself among the terms: y ~ x + offset(log(n)).")
        if name == "power":
            if len(node.args) != 2 or node.keywords:
                raise self._error(node, "Write this as I(x ** 2).")
            return ("**", self.expression(node.args[0]), self.expression(node.args[1]))
        parameters = ("x", "base") if name == "log" else ("x",)
        given = self.arguments(node, f"{name}(x), with one argument", *parameters)
        inner = self.expression(given["x"])
        if "base" in given:
            return ("/", ("log", inner), ("log", self.expression(given["base"])))
        if name == "square":
            return ("**", inner, ("number", 2.0))
        return inner if name == "I" else (name, inner)

    def atom(self, node: ast.expr, expression: Expression) -> Atom:
        """Label an expression with its text, spaced as formulaic spaces it. This uses up the tree."""
        if not self._names:
            raise self._error(node, "This reads no column. Give it one.")
        for each in ast.walk(node):
            if isinstance(each, ast.Name):
                token = self._token(each)
                each.id = _shortest(token.name) if token.kind == "quoted" else token.text
            elif isinstance(each, ast.keyword) and each.arg:
                each.arg = self._tokens[int(each.arg[1:])].text
        return Atom(ast.unparse(node), expression, tuple(self._names))


def _shortest(name: str) -> str:
    """A name that came in backticks keeps them in a label only if Python would need them."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return as_name(name) if "`" in name else f"`{name}`"


def _chained(symbol: str, operands: Sequence[Expression]) -> Expression:
    return reduce(lambda left, right: (symbol, left, right), operands)


def _depth(tree: ast.expr) -> int:
    """How deep the operations of a tree nest, found without recursion."""
    depth, level = 0, [tree]
    while level:
        level = [each for node in level for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
        depth += 1
    return depth
