"""A quantity that is known exactly, as a model that any criterion can use."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._linearised import on_tensors
from seqdesign.models._portable import Plain, part
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._predictor import Predictor

# Criteria divide by a variance, so it is tiny and not zero.
_VARIANCE = 1e-18


class Exact(Predictor):
    """A known ``function`` of ``m x d`` arrays. ``term`` is its formula, for an exported model."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], term: Any, X: Tensor) -> None:
        super().__init__()
        self._function, self._term, self._X = function, term, X

    def noise_variance(self, X: Tensor) -> Tensor:
        return X.new_full(X.shape[:-1], _VARIANCE)

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        return lambda X: (self.noise_variance(X), X.new_zeros(*X.shape[:-1], points.shape[-2]))

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **options: Any
    ) -> Model:
        return self

    @property
    def _runs(self) -> Tensor:
        return self._X

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        def of_columns(*columns: np.ndarray) -> np.ndarray:
            values = self._function(np.stack(columns, axis=-1).reshape(-1, len(columns)))
            # A search may try points between the allowed ones, where it need have no value.
            return np.nan_to_num(values).reshape(columns[0].shape)

        return on_tensors(of_columns, *X.unbind(-1)), self.noise_variance(X)

    def _covariance(self, X: Tensor) -> Tensor:
        return torch.diag_embed(self.noise_variance(X))

    def _portable(self) -> Plain:
        return part("Exact", term=self._term)
