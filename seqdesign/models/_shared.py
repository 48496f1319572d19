"""One kernel for many outputs at the same runs (Gu and Berger, 2016), from one factor."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._cholesky import CholeskyPosterior, with_stable_nugget
from seqdesign.models._gp import GP
from seqdesign.models._linearised import as_array
from seqdesign.models._optimise import optimised
from seqdesign.models._portable import Plain, part, portable_process
from seqdesign.models._predictor import OfPosterior, Predictor
from seqdesign.models._process import Parameters
from seqdesign.models._sites import Sites


class SharedKernel:
    """The kernel and the trend of ``model``, for the ``n x r`` ``outputs`` at its runs.

    Their errors are summed, so an output counts as far as it is hard to predict. Its variances are
    those of a process whose own is one.

    Args:
        noise: For noisy outputs, their variances at each run but for one factor, which is fitted.

    Attributes:
        log_likelihood: What the last fit reached.
    """

    def __init__(self, model: GP, outputs: np.ndarray, noise: np.ndarray | None = None) -> None:
        X = model._results.X
        self._process = with_stable_nugget(replace(model._prior, estimation="pooled"), X)
        self.X, self._outputs = X, X.new_tensor(outputs)
        self._noise = None if noise is None else X.new_tensor(noise)

    def refit(self, start: Parameters | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        process = self.restore(start)._process if start else self._process
        process, self.log_likelihood = optimised(
            process, self.X, self._outputs, self._noise, False, warm=bool(start), restarts=restarts
        )
        self._process = replace(process, variance=torch.ones_like(process.variance))
        return self

    def snapshot(self) -> dict[str, Any]:
        """The parameters, as a model of one output takes them."""
        return self._process.parameters

    def restore(self, snapshot: Parameters) -> Self:
        """Take the parameters of a `snapshot`, before any prediction has been made."""
        self._process = self._process.restored(snapshot)
        return self

    @property
    def nugget(self) -> float:
        """The factor on the noise, or for exact outputs, the nugget."""
        return float(self._process.nugget)

    @property
    def is_exact(self) -> bool:
        """Whether the outputs have no noise."""
        return self._noise is None

    @cached_property
    def errors(self) -> Predictor:
        """The model of the error of any one output, up to a factor."""
        return OfPosterior(self._posterior, self.nugget)

    def mean_of(self, outputs: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function from ``m x d`` points to the ``m x r`` means of these outputs."""
        weights, coefficients = map(self.X.new_tensor, self._fitted(outputs))
        process = self._posterior.process

        @torch.no_grad()
        def mean(points: np.ndarray) -> np.ndarray:
            X = self.X.new_tensor(points)
            trend = process.trend.times(coefficients.mT, X).mT
            return as_array(trend + process.between(X, self.X) @ weights)

        return mean

    @torch.no_grad()
    def variance(self, points: np.ndarray) -> np.ndarray:
        """The variances at ``m x d`` points."""
        own = self._posterior.marginals(self.X.new_tensor(points)).variance
        return as_array(own) + self._added_variance

    def left_out(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ``n x r`` errors when each run is predicted from the others, and ``n`` variances."""
        variance = 1 / np.square(self._root).sum(axis=0).clip(1e-300)
        return self._weights(outputs) * variance[:, None], variance

    def portable(self, outputs: np.ndarray) -> Plain:
        """The process for an exported model, with the weights that give each output's mean."""
        weights, coefficients = self._fitted(outputs)
        return part(
            "Shared",
            process=portable_process(self._posterior),
            weights=weights,
            coefficients=coefficients,
            nugget=self._added_variance,
        )

    def _fitted(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each output, the weights of the runs' correlations and of the trend's terms."""
        by_trend = as_array(self._posterior.trend_root.mT @ self._roots[1])
        return self._weights(outputs), by_trend @ outputs

    @property
    def _added_variance(self) -> float:
        """What the nugget smooths over is still part of an exact output."""
        return self.nugget if self.is_exact else 0.0

    @cached_property
    def _posterior(self) -> CholeskyPosterior:
        X, noise = self.X, self._noise
        if noise is None:
            return CholeskyPosterior(self._process, X, Sites(0 * X[:, 0], 0 * X[:, 0]))
        process = with_stable_nugget(replace(self._process, nugget=0.0), X)
        return CholeskyPosterior(process, X, Sites(0 * noise, self.nugget * noise))

    @cached_property
    def _roots(self) -> tuple[Tensor, Tensor]:
        return self._posterior.precision_roots()

    @cached_property
    def _root(self) -> np.ndarray:
        """``R`` such that ``R'R`` is the precision, with the trend estimated."""
        return as_array(self._roots[0] - self._posterior.trend_basis @ self._roots[1])

    def _weights(self, outputs: np.ndarray) -> np.ndarray:
        """The precision times ``n x r`` outputs. Formed as a matrix, it would lose their digits."""
        return self._root.T @ (self._root @ (outputs - outputs.mean(axis=0)))
