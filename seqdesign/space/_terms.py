"""Arithmetic on the inputs, written as text. The text is parsed, never run."""

import ast
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from seqdesign._errors import InputError, quoted, unknown

_MAX_LENGTH = 2000
_SYMBOLS = str.maketrans({"≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "})
_FUNCTIONS = {
    name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "sin", "sqrt", "tanh")
}
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}

UNREADABLE = (SyntaxError, ValueError, RecursionError, OverflowError)


def syntax_tree(text: str, names: Sequence[str]) -> ast.expr:
    """Parse ``text``, in which input ``k`` becomes ``_k``: names may hold spaces or signs."""
    if len(text) > _MAX_LENGTH:
        raise InputError(f"It is over {_MAX_LENGTH} characters long.")
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    text = re.sub(rf"(?<![\w.])(?:{any_name})(?!\w)", lambda m: f"_{names.index(m[0])}", text)
    text = re.sub(r"(?<![<>=!])=(?!=)", "==", text.translate(_SYMBOLS))
    return ast.parse(text.replace("^", "**").strip(), mode="eval").body


def parse_term(text: str, names: Sequence[str]) -> Callable[[np.ndarray], np.ndarray]:
    """Text such as ``"a * log(b)"``, as a function of ``... x d`` points."""
    try:
        term = partial(_value, syntax_tree(text, names), names)
        term(np.ones(len(names)))
    except InputError as error:
        raise InputError(f'The term "{text:.200}": {error}') from None
    except UNREADABLE:
        raise InputError(
            f'The term "{text:.200}" cannot be read. Write it as "a * log(b)".'
        ) from None
    return term


def plain_term(text: str, names: Sequence[str], leaf: Callable[[str], Any]) -> Any:
    """A term that `parse_term` takes, as nested lists: a NumPy function's name, then its arguments.

    ``leaf`` gives what stands for each input.
    """

    def plain(node: Any) -> Any:
        match node:
            case ast.Name(id=name):
                return leaf(names[int(name[1:])])
            case ast.BinOp(left, operator, right):
                return [_OPERATORS[type(operator)].__name__, plain(left), plain(right)]
            case ast.UnaryOp(sign, operand):
                return [_OPERATORS[type(sign)].__name__, plain(operand)]
            case ast.Call(ast.Name(id=name), [argument]):
                return [_FUNCTIONS[name].__name__, plain(argument)]
        return float(node.value)

    return plain(syntax_tree(text, names))


@np.errstate(all="ignore")
def _value(node: Any, names: Sequence[str], points: np.ndarray) -> np.ndarray:
    value = partial(_value, names=names, points=points)
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.full(points.shape[:-1], float(number))
        case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) < len(names):
            return points[..., int(name[1:])].astype(float)
        case ast.Name(id=name):
            raise InputError(unknown("input", name, names))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](value(left), value(right))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](value(operand))
        case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](value(argument))
    raise InputError(f"It may hold only numbers, inputs, + - * / ^ and {quoted(_FUNCTIONS)}.")
