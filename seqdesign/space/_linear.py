"""Linear constraints written as text. The text is parsed, never run."""

import ast
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError, unknown
from seqdesign.space._inputs import Fixed
from seqdesign.space._reading import has_text
from seqdesign.space._terms import UNREADABLE, syntax_tree


class Row(NamedTuple):
    """``coefficients @ x <= bound``, or ``==`` it."""

    coefficients: np.ndarray
    bound: float
    is_equality: bool

    def holds_at(self, points: np.ndarray) -> np.ndarray:
        """At ``m`` points in the user's units, whose other inputs may be text."""
        used = self.coefficients != 0
        sums = points[:, used].astype(float) @ self.coefficients[used]
        return np.isclose(sums, self.bound) if self.is_equality else sums <= self.bound


def parse(text: str, inputs: Mapping[str, Any]) -> list[Row]:
    """Read a comparison of sums, such as ``"0 <= a - 2*b <= 1"``. ``<`` is taken as ``<=``."""
    try:
        return _rows(text, inputs)
    except InputError as error:
        raise InputError(f'The constraint "{text:.200}": {error}') from None
    except UNREADABLE:
        raise InputError(
            f'The constraint "{text:.200}" cannot be read. Write it as "x1 + 2*x2 <= 8".'
        ) from None


def _rows(text: str, inputs: Mapping[str, Any]) -> list[Row]:
    tree = syntax_tree(text, list(inputs))
    if not isinstance(tree, ast.Compare):
        raise InputError("It needs <=, >= or ==.")
    sides = [_terms(side, inputs) for side in (tree.left, *tree.comparators)]
    rows = []
    for relation, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
        if not isinstance(relation, ast.Eq | ast.Lt | ast.LtE | ast.Gt | ast.GtE):
            raise InputError("It needs <=, >= or ==.")
        terms = right - left if isinstance(relation, ast.Gt | ast.GtE) else left - right
        if not terms[:-1].any() or not np.isfinite(terms).all():
            raise InputError("It must involve an input, and only finite numbers.")
        rows.append(Row(terms[:-1], -terms[-1], isinstance(relation, ast.Eq)))
    return rows


def _terms(node: ast.expr, inputs: Mapping[str, Any]) -> np.ndarray:
    """An expression's coefficient on each input, then its constant. A fixed input is a number."""
    names = list(inputs)
    unit = np.eye(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            return unit[-1] * float(number)
        case ast.Name(id=name):
            if name not in [f"_{k}" for k in range(len(names))]:
                raise InputError(unknown("input", name, names))
            kind = inputs[names[int(name[1:])]]
            is_number = isinstance(kind, Fixed) and not has_text(kind)
            return unit[-1] * kind.value if is_number else unit[int(name[1:])]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _terms(operand, inputs) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=first, op=operator, right=second):
            left, right = _terms(first, inputs), _terms(second, inputs)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else right * left[-1]
            if isinstance(operator, ast.Div) and not right[:-1].any() and right[-1]:
                return left / right[-1]
    raise InputError("It is not linear. Give a Python function of x instead, or list candidates.")
