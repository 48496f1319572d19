"""Arithmetic written as text. The text is parsed, never run.

A term is a number, ``["name", name]``, or a NumPy function's name followed by its arguments.
In a study's formulas, the function may also be one of the `REDUCTIONS` of a curve.
"""

import ast
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from seqdesign._errors import InputError, quoted, unknown
from seqdesign.space._reductions import REDUCTIONS, WITH_A_NUMBER

_MAX_LENGTH = 2000
_SYMBOLS = str.maketrans({"≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "})
_FUNCTIONS = ("abs", "ceil", "cos", "exp", "floor", "log", "log10", "sin", "sqrt", "tan", "tanh")
_OF_SEVERAL = {"max": "maximum", "min": "minimum"}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.UAdd: "positive",
    ast.USub: "negative",
}

UNREADABLE = (SyntaxError, ValueError, RecursionError, OverflowError, MemoryError)


def syntax_tree(text: str, names: Sequence[str]) -> ast.expr:
    """Parse ``text``. The ``names`` in it may hold spaces or signs, or stand in backticks."""
    if len(text) > _MAX_LENGTH:
        raise InputError(f"It is over {_MAX_LENGTH} characters long.")
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    found = rf"`({any_name})`|(?<![\w.])({any_name})(?!\w|\s*\()"
    text = re.sub(found, lambda m: f"_{names.index(m[1] or m[2])}", text)
    text = re.sub(r"(?<![<>=!])=(?!=)", "==", text.translate(_SYMBOLS))
    tree = ast.parse(text.replace("^", "**").strip(), mode="eval").body
    originals = {f"_{k}": name for k, name in enumerate(names)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = originals.get(node.id, node.id)
    return tree


def term_of(text: str, names: Sequence[str], is_open: bool = False) -> Any:
    """Text such as ``"a * log(b)"``. If ``is_open``, it may hold names besides these."""

    def term(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name) if is_open or name in names:
                return ["name", name]
            case ast.Name(name):
                raise InputError(unknown("input", name, names))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return [_OPERATORS[type(operator)], term(left), term(right)]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return [_OPERATORS[type(sign)], term(operand)]
            case ast.Call(ast.Name(name), arguments, []):
                parts = map(term, arguments)
                if name in _FUNCTIONS and len(arguments) == 1:
                    return [getattr(np, name).__name__, *parts]
                if name in _OF_SEVERAL and len(arguments) > 1:
                    return reduce(lambda a, b: [_OF_SEVERAL[name], a, b], parts)
                if is_open and name in REDUCTIONS and len(arguments) == 1 + (name in WITH_A_NUMBER):
                    return [name, *parts]
            case ast.Subscript(ast.Name(name), place) if is_open:
                ast.literal_eval(place)
                indices = ast.unparse(place).strip("()").replace(" ", "")
                return ["name", f"{name}[{indices}]"]
        of_curves = f" Of a curve it may take {quoted(REDUCTIONS)}."
        raise InputError(
            f"It may hold only numbers, names, + - * / ^, the functions {quoted(_FUNCTIONS)} of "
            'one value, and "max" and "min" of several.' + of_curves * is_open
        )

    try:
        return term(syntax_tree(text, names))
    except InputError:
        raise
    except UNREADABLE:
        raise InputError('It cannot be read. Write it as "a * log(b)".') from None


def with_leaves(term: Any, leaf: Callable[[str], Any]) -> Any:
    """A copy of ``term``, with what ``leaf`` gives in place of each name."""
    if not isinstance(term, list):
        return term
    function, *arguments = term
    if function == "name":
        return leaf(*arguments)
    return [function, *(with_leaves(each, leaf) for each in arguments)]


@np.errstate(all="ignore")
def value_of(
    term: Any, column: Callable[[str], Any], reduce: Callable[[Any], Any] | None = None
) -> Any:
    """The value of ``term``. ``column`` evaluates names, and ``reduce`` reductions of curves."""

    def value(part: Any) -> Any:
        if not isinstance(part, list):
            return part
        if reduce and part[0] in REDUCTIONS:
            return reduce(part)
        return column(part[1]) if part[0] == "name" else getattr(np, part[0])(*map(value, part[1:]))

    return value(term)


def parse_term(text: str, names: Sequence[str]) -> Callable[[np.ndarray], np.ndarray]:
    """Text such as ``"a * log(b)"``, as a function of ``... x d`` points."""
    try:
        term = term_of(text, names)
    except InputError as error:
        raise InputError(f'The term "{text:.200}": {error}') from None

    def at(points: np.ndarray) -> np.ndarray:
        values = value_of(term, lambda name: points[..., names.index(name)].astype(float))
        return values + np.zeros(points.shape[:-1])

    return at
