"""A space's constraints, as they appear on the unit cube."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError
from seqdesign.space._inputs import Fixed, Input, has_text
from seqdesign.space._linear import parse

Test = Callable[[np.ndarray], np.ndarray]

_SLACK = 1e-12
_EQUAL = 1e-10


class Constraints:
    """``A u <= b`` and ``E u == f``, with rows of unit length, and any tests that are not linear.

    Args:
        given: The user's texts and predicates.
        inputs: Every input, by name.
        to_user: From unit points to the values that a simulator would be given.
    """

    def __init__(
        self,
        given: Sequence[Any],
        inputs: Mapping[str, Input],
        to_user: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        kinds = list(inputs.values())
        varies = [not isinstance(kind, Fixed) for kind in kinds]
        low, high = np.array([(0, 1) if has_text(k) else (k.low, k.high) for k in kinds], float).T
        self._to_user, self.dim = to_user, sum(varies)
        self.tests: list[Test] = []
        linear: dict[bool, list[np.ndarray]] = {False: [], True: []}
        for constraint in given:
            if callable(constraint):
                self.tests.append(partial(_ask, constraint))
                continue
            if not isinstance(constraint, str):
                raise InputError(
                    f'A constraint is text, as "a + b <= 1", or a function; not {constraint!r}.'
                )
            for row in parse(constraint, inputs):
                involved = list(compress(kinds, row.coefficients))
                if any(map(has_text, involved)):
                    raise InputError(
                        f'The constraint "{constraint}" can involve no categories. For those, give '
                        "a Python function, or list candidates."
                    )
                if not any(kind.log or kind.is_scored or kind._is_category for kind in involved):
                    slope = (row.coefficients * (high - low))[varies]
                    terms = np.append(slope, row.bound - row.coefficients @ low)
                    linear[row.is_equality].append(terms / np.linalg.norm(slope))
                elif row.is_equality:
                    raise InputError(
                        f'The equality "{constraint}" cannot involve an input with a log scale or '
                        "an unbounded distribution. Solve for that input in the simulator."
                    )
                else:
                    self.tests.append(row.holds_at)
        inequalities, equalities = (
            np.reshape(rows, (-1, self.dim + 1)) for rows in linear.values()
        )
        self.A, self.b = inequalities[:, :-1], inequalities[:, -1]
        self.E, self.f = equalities[:, :-1], equalities[:, -1]
        self._inverse = np.linalg.pinv(self.E)

    def contains(self, points: np.ndarray, slack: float = 0.0, unequal: float = 0.0) -> np.ndarray:
        """Whether each of ``m x d`` points meets them all. ``slack`` forgives rounded data.

        An equality may be out by ``unequal`` more.
        """
        inside = (points @ self.A.T <= self.b + _SLACK + slack).all(axis=1)
        inside &= (np.abs(points @ self.E.T - self.f) <= _EQUAL + slack + unequal).all(axis=1)
        for test in self.tests:
            inside[inside] = test(self._to_user(points[inside]))
        return inside

    def onto_equalities(self, points: np.ndarray) -> np.ndarray:
        """The nearest points that meet the equalities."""
        return points - (points @ self.E.T - self.f) @ self._inverse.T

    def dependent(self, keep: Sequence[int] = ()) -> list[int]:
        """Columns that the equalities fix once the rest are given: the last, and not ``keep``."""
        chosen: list[int] = []
        for column in sorted(range(self.dim), key=lambda k: (k in keep, -k)):
            if len(self.E) and np.linalg.matrix_rank(self.E[:, [*chosen, column]]) > len(chosen):
                chosen.append(column)
        return chosen

    def solve_for(self, points: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """The points with these columns set so as to meet the equalities."""
        points = points.copy()
        points[:, columns] -= (points @ self.E.T - self.f) @ np.linalg.pinv(self.E[:, columns]).T
        return points

    def corners(self, directions: np.ndarray) -> np.ndarray:
        """The extreme point of the linear constraints in each direction."""
        solutions = [
            scipy.optimize.linprog(
                -c,
                self.A,
                self.b,
                self.E,
                self.f,
                bounds=(0, 1),
                options={"primal_feasibility_tolerance": 1e-10},
            )
            for c in directions
        ]
        if any(solution.x is None for solution in solutions):
            raise InputError(
                "The region is empty: no point within the bounds meets all the linear "
                "constraints. Check their signs and their constants."
            )
        return np.array([solution.x for solution in solutions])


def _ask(predicate: Callable[[np.ndarray], Any], points: np.ndarray) -> np.ndarray:
    try:
        answers = np.array([predicate(x) for x in points]).reshape(len(points))
    except Exception as error:
        raise InputError(
            f"A constraint function failed: {type(error).__name__}: {error}. It must take x, an "
            "array of the inputs in order, and return true or false."
        ) from error
    if len(answers) and answers.dtype.kind not in "bi":
        raise InputError(f"A constraint function gave {answers[0]}. It must give true or false.")
    return answers.astype(bool)
