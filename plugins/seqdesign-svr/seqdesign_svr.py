"""Support vector regression, as a seqdesign model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from sklearn import svm
from sklearn.model_selection import GridSearchCV, KFold
from torch import Tensor

_GRID = {"C": np.geomspace(1, 1e3, 4), "gamma": np.geomspace(0.25, 64, 5)}


@dataclass(frozen=True)
class Prediction:
    """A posterior that has a mean and nothing else."""

    mean: Tensor

    @property
    def variance(self) -> Tensor:
        raise NotImplementedError(
            'support vector regression has no variance. The criterion "weighted-uniform" needs none'
        )

    distribution = variance


class SVR(Model):
    """Support vector regression with a Gaussian kernel, tuned by cross-validation.

    This is the surrogate of Chuang and Hung (2010). The penalty and the kernel's width are those
    of a grid with the least cross-validated squared error.

    Args:
        train_X: ``n x d`` inputs on the unit cube.
        train_Y: ``n x 1`` outputs.
        epsilon: The error that costs nothing, in standard deviations of the outputs.
        folds: For the cross-validation.
    """

    num_outputs = 1

    def __init__(
        self, train_X: Tensor, train_Y: Tensor, epsilon: float = 0.005, folds: int = 5
    ) -> None:
        super().__init__()
        self._X, y = train_X.cpu().numpy(), train_Y.cpu().numpy().ravel()
        self._centre, self._spread = y.mean(), y.std() or 1.0
        self._y = (y - self._centre) / self._spread
        self.search = GridSearchCV(
            svm.SVR(epsilon=epsilon),
            _GRID,
            scoring="neg_mean_squared_error",
            cv=KFold(min(folds, len(y)), shuffle=True, random_state=0),
        )

    def fit(self) -> Self:
        """Search the grid, refit on all the runs, and return the model."""
        self.search.fit(self._X, self._y)
        return self

    def posterior(self, X: Tensor, **options: Any) -> Prediction:
        """The prediction at ``... x d`` points, as ``... x 1``."""
        points = X.detach().reshape(-1, X.shape[-1]).cpu().numpy()
        mean = self._centre + self._spread * self.search.predict(points)
        return Prediction(torch.tensor(mean, dtype=X.dtype, device=X.device).view(*X.shape[:-1], 1))
