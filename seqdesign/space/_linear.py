"""Linear constraints written as text. The text is parsed, never run."""

import ast
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError, unknown
from seqdesign.space._inputs import Fixed, has_text
from seqdesign.space._terms import UNREADABLE, syntax_tree

_RELATIONS = ast.Eq | ast.Lt | ast.LtE | ast.Gt | ast.GtE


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
    if not isinstance(tree, ast.Compare) or not all(isinstance(op, _RELATIONS) for op in tree.ops):
        raise InputError("It needs <=, >= or ==.")
    sides = [_terms(side, inputs) for side in (tree.left, *tree.comparators)]
    rows = []
    for relation, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
        terms = right - left if isinstance(relation, ast.Gt | ast.GtE) else left - right
        if not terms[:-1].any() or not np.isfinite(terms).all():
            raise InputError("It must involve an input, and only finite numbers.")
        rows.append(Row(terms[:-1], -terms[-1], isinstance(relation, ast.Eq)))
    return rows


def _terms(node: ast.expr, inputs: Mapping[str, Any]) -> np.ndarray:
    """An expression's coefficient on each input, then its constant. A fixed input is a number."""
    unit = np.eye(len(inputs) + 1)
    match node:
        case ast.Constant(int() | float() as number):
            return unit[-1] * float(number)
        case ast.Name(name):
            if name not in inputs:
                raise InputError(unknown("input", name, inputs))
            if isinstance(kind := inputs[name], Fixed) and not has_text(kind):
                return unit[-1] * kind.value
            return unit[list(inputs).index(name)]
        case ast.UnaryOp(ast.UAdd(), operand):
            return _terms(operand, inputs)
        case ast.UnaryOp(ast.USub(), operand):
            return -_terms(operand, inputs)
        case ast.BinOp(first, operator, second):
            left, right = _terms(first, inputs), _terms(second, inputs)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return right * left[-1]
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if not right[:-1].any() and right[-1]:
                    return left / right[-1]
    raise InputError("It is not linear. Give a Python function of x instead, or list candidates.")
