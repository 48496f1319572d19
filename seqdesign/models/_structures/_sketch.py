"""A rough and ready kriging, in which thousands of subsets of the runs can be tried.

It fits nothing. A handful of fixed correlation matrices stand for the length scales, and the mean
and the variance are integrated out, so that the evidence for a subset is one small factorisation.
"""

import copy
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from torch import Tensor

from seqdesign.models._evidence import LEAST_VARIANCE, MEAN_COST, log_student
from seqdesign.models._fit import Fit
from seqdesign.models._kernels import FAMILIES
from seqdesign.models._kernels._frame import ALIKE, Frame
from seqdesign.models._likelihoods import restarted
from seqdesign.models._linearised import as_array

# Of each correlation: the length scale, over the runs' range; the nugget; and the variance that
# any noise is measured against.
_SHAPES = ((0.3, 1e-10, 0.3), (1.0, 1e-11, 1.0), (3.0, 1e-12, 10.0), (1.0, 1e-4, 0.03))


class Sketch:
    """Sites at ``n x d`` points, with ``n`` values whose spread is about one.

    Args:
        noise: The sites' variances, unless they are exact.
        lengths: Length scales that a fit has found. Their proportions are tried as well.
    """

    def __init__(
        self,
        X: Tensor,
        y: np.ndarray,
        noise: np.ndarray | None = None,
        lengths: np.ndarray | None = None,
        categories: Mapping[int, int] | None = None,
    ) -> None:
        self.X, self.y, self.categories, dim = X, y - y.mean(), categories or {}, X.shape[1]
        frame = Frame(X, self.categories, ALIKE)
        points = as_array(frame(X)) / math.sqrt(dim / 2)
        self.distances = cdist(points, points)
        shapes = [(self.distances / length, *rest) for length, *rest in _SHAPES]
        if lengths is not None and dim > 1:
            relative = lengths / as_array(frame.span)
            relative = np.pad(relative / relative.min(), (0, points.shape[1] - dim), "minimum")
            uneven = points / relative.clip(1, 8)
            shapes.append((cdist(uneven, uneven), *_SHAPES[1][1:]))
        errors, matern = 0 * y if noise is None else noise, FAMILIES["matern52"].radial
        self._matrices = np.array([matern(r**2) + np.diag(g + errors / v) for r, g, v in shapes])
        # The noise is known, so no group may take it to be far less.
        self._least = np.array([LEAST_VARIANCE if noise is None else v / 3 for *_, v in shapes])

    @classmethod
    def of(cls, fit: Fit, spread: float | None = None) -> "Sketch":
        """The sketch of a smooth fit's results, in units of ``spread``, or of their own."""
        likelihood, kernel = restarted(fit.likelihood), fit.process.kernel
        value, noise, _ = likelihood.sites
        spread = spread or value.std() or 1.0
        lengths = as_array(kernel.lengths(fit.process.theta)) if kernel.has_lengthscale else None
        known = noise / spread**2 if noise.any() else None
        return cls(likelihood.X, value / spread, known, lengths, kernel.categories)

    def among(self, rows: np.ndarray) -> "Sketch":
        """The sketch of some of the sites."""
        part, both = copy.copy(self), np.ix_(rows, rows)
        for name in ("whole", "peeled"):
            vars(part).pop(name, None)
        part.X, part.y, part.distances = self.X[rows], self.y[rows], self.distances[both]
        part._matrices = self._matrices[:, rows][:, :, rows]
        return part

    @cached_property
    def whole(self) -> float:
        """The log evidence of all the runs as one group."""
        return float(self.evidence(np.arange(len(self.y)))[-1])

    def evidence(self, rows: np.ndarray) -> np.ndarray:
        """The log evidence of the first of these runs, of the first two, and so on."""
        return self._evidences(rows).max(axis=0)

    def predictions(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every run's error, and its standard deviation, given the others of a group."""
        matrix = self._matrices[best := self._evidences(rows)[:, -1].argmax()]
        if len(rows) < 2:
            return self.y - self.y[rows[0]], np.ones(len(self.y))
        bordered = np.pad(matrix[np.ix_(rows, rows)], (0, 1), constant_values=1)
        bordered[-1, -1] = 0
        inverse, links = np.linalg.inv(bordered), np.vstack([matrix[rows], np.ones(len(self.y))])
        weights = inverse[:, :-1] @ self.y[rows]
        error = self.y - weights @ links
        share = matrix.diagonal() - (links * (inverse @ links)).sum(axis=0)
        precision = np.maximum(inverse.diagonal()[:-1], 1e-3)
        error[rows], share[rows] = weights[:-1] / precision, 1 / precision
        misfit = np.full(len(error), weights[:-1] @ self.y[rows])
        dof = np.full(len(error), len(rows) - 1)
        if len(rows) > 2:  # A run must not vouch for itself by the variance that it adds.
            misfit[rows] -= weights[:-1] * error[rows]
            dof[rows] -= 1
        variance = np.maximum(misfit / dof, self._least[best])
        return error, np.sqrt(variance * np.maximum(share, 1e-12))

    @cached_property
    def peeled(self) -> np.ndarray:
        """The runs, ending with the third that the others explain worst, the worst last."""
        size = len(self.y)
        precision = np.linalg.inv(self._matrices[1] + 1e-8 * np.eye(size) + 1)
        left, taken = np.ones(size, dtype=bool), []
        for _ in range(size // 3):
            strain = (precision @ self.y) ** 2 / np.maximum(precision.diagonal(), 1e-12)
            taken.append(row := int(np.where(left, strain, -1).argmax()))
            left[row] = False
            precision = precision - np.outer(precision[row], precision[row] / precision[row, row])
        return np.append(np.flatnonzero(left), taken[::-1]).astype(int)

    def grown(self, seed: int) -> np.ndarray:
        """The runs in the order in which a group that starts at ``seed`` predicts them best."""
        covariance = self._matrices[1] + 1e-8 * np.eye(len(self.y)) + 10
        error = self.y - self.y[seed]
        order, left, misfit = [seed], np.ones(len(error), dtype=bool), 0.3
        while len(order) < len(error):
            row = order[-1]
            left[row], gain = False, covariance[row] / covariance[row, row]
            misfit += error[row] ** 2 / covariance[row, row]
            error = error - gain * error[row]
            covariance = covariance - np.outer(gain, covariance[row])
            variance = np.maximum(covariance.diagonal(), 1e-12) * misfit / len(order)
            order.append(
                int(np.where(left, np.log(variance) + error**2 / variance, np.inf).argmin())
            )
        return np.array(order)

    def _evidences(self, rows: np.ndarray) -> np.ndarray:
        """`evidence` under each correlation. The last columns of one factor whiten the data."""
        size, y = len(rows), self.y[rows] - self.y[rows[0]]
        bordered = np.zeros((len(self._matrices), size + 2, size + 2))
        bordered[:, :size, :size] = self._matrices[:, rows][:, :, rows]
        bordered[:, size, :size], bordered[:, size + 1, :size] = 1, y
        bordered[:, size, size] = bordered[:, size + 1, size + 1] = 1e300
        root = np.linalg.cholesky(bordered)
        ones, values, dof = root[:, size, :size], root[:, size + 1, :size], np.arange(size)
        weight = np.square(ones).cumsum(axis=1)
        misfit = np.square(values).cumsum(axis=1) - (ones * values).cumsum(axis=1) ** 2 / weight
        volume = np.log(root.diagonal(0, 1, 2)[:, :size]).cumsum(axis=1) + np.log(weight) / 2
        misfit = np.maximum(misfit, self._least[:, None] * np.maximum(dof, 1))
        return log_student(misfit, dof) - volume - MEAN_COST
