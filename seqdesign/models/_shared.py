"""One kernel for many outputs at the same runs (Gu and Berger, 2016), from one factor."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._factor import Factor, smallest_nugget
from seqdesign.models._fitting import maximise_likelihood
from seqdesign.models._kriging import Kriging
from seqdesign.models._linearised import as_array
from seqdesign.models._portable import Plain, part, process
from seqdesign.models._profile_likelihood import ProfileLikelihood


class SharedKernel:
    """The kernel and the trend of ``model``, fitted to the ``n x r`` ``outputs`` at its runs.

    Their errors are summed, so an output counts as far as it is hard to predict.

    Args:
        noise: For noisy outputs, their variances at each run but for one factor, which is fitted.
        start: An earlier fit of the same kernel.

    Attributes:
        log_likelihood: As for one output.
    """

    nugget: float

    def __init__(
        self,
        model: Kriging,
        outputs: np.ndarray,
        noise: np.ndarray | None = None,
        start: "SharedKernel | None" = None,
    ) -> None:
        X = model.train_inputs[0]
        pattern = None if noise is None else X.new_tensor(noise)
        if start is not None:
            model._load(start.snapshot(1.0))
        likelihood = ProfileLikelihood(
            model._process, X, X.new_tensor(outputs), pattern, pooled=True
        )
        ratio = None if start is None else np.array([start.nugget])
        theta = as_array(model._kernel.theta).reshape(likelihood.origin.shape)
        best = maximise_likelihood(likelihood, theta, ratio, restarts=0 if start else 1)
        self.nugget, self.log_likelihood = best.ratio.item(), best.log_likelihood.item()
        model._store(best.theta, 1.0, 0.0)
        errors = self.nugget * (torch.ones_like(X[:, 0]) if pattern is None else pattern)
        errors = errors + smallest_nugget(len(X), X.dtype) * (pattern is not None)
        self._factor = Factor(model._process, X, model.train_targets, errors)
        self._is_noisy = noise is not None

    def snapshot(self, variance: float) -> dict[str, Any]:
        """The parameters, as a model takes them."""
        theta = self._factor.process.theta.tolist()
        return {"theta": theta, "variance": variance, "nugget": self.nugget}

    @torch.no_grad()
    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ``m x n`` weights of the runs in the mean, and ``m`` variances for a unit process."""
        factor = self._factor
        at = factor.project(factor.X.new_tensor(points))
        weights = (at.explained + factor._basis @ at.trend_error).mT @ self._inverse
        return as_array(weights), as_array(factor._variance(at)) + self.nugget * (
            not self._is_noisy
        )

    def left_out(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ``n x r`` errors when each run is predicted from the others, and ``n`` variances."""
        variance = 1 / self._precision.diagonal().clip(1e-300)
        return self._precision @ (outputs - outputs.mean(axis=0)) * variance[:, None], variance

    def portable(self, outputs: np.ndarray) -> Plain:
        """Its process, and the weights that give the mean of each of ``outputs``."""
        factor = self._factor
        of_trend = as_array(factor._root.mT @ factor._basis.mT @ self._inverse)
        weights = self._precision @ (outputs - outputs.mean(axis=0))
        return part(
            "Shared",
            process=process(factor),
            weights=weights,
            coefficients=of_trend @ outputs,
            nugget=self.nugget * (not self._is_noisy),
        )

    @cached_property
    def _inverse(self) -> Tensor:
        root = self._factor.cholesky
        return self._factor._whiten(torch.eye(len(root), dtype=root.dtype, device=root.device))

    @cached_property
    def _precision(self) -> np.ndarray:
        basis = self._factor._basis
        rest = self._inverse - basis @ (basis.mT @ self._inverse)
        return as_array(rest.mT @ rest)
