"""What the models share that are made of several Gaussian processes."""

from typing import Any

import torch
from botorch.models.model import Model
from botorch.sampling import MCSampler
from torch import Tensor

from seqdesign.models._adapters import Conditioned
from seqdesign.models._factor import stable_cholesky
from seqdesign.models._predictor import Predictor
from seqdesign.models._replicates import Replicates, summarise
from seqdesign.models._stateful import Stateful


class Composite(Predictor, Stateful, Model):
    """Its `posterior` is a Gaussian stand-in. Kriging's attributes are those of `_main`."""

    num_outputs = 1
    batch_shape = torch.Size()

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name not in ("lengthscale", "variance", "nugget", "trend", "coefficients"):
                raise
            return getattr(self._main, name)

    @property
    def replicates(self) -> Replicates:
        return summarise(self.train_inputs[0], self.train_targets)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Model:
        """The Gaussian `posterior`, given ``Y`` at ``X`` as well."""
        return Conditioned(self, X, Y, options.get("noise"))

    def fantasize(self, X: Tensor, sampler: MCSampler, **options: Any) -> Model:
        return Conditioned(self, X, sampler(self.posterior(X, observation_noise=True)))

    @property
    def _main(self) -> Any:
        raise NotImplementedError

    @property
    def _runs(self) -> Tensor:
        return self._main.train_inputs[0]


def gaussian_draws(model: Model, X: Tensor, normals: Tensor) -> Tensor:
    """Joint draws of a Gaussian model at ``m x d`` points, from ``count x m`` normals."""
    normal = model.posterior(X).distribution
    size = normal.covariance_matrix.diagonal().max().clamp_min(1e-150)
    root = stable_cholesky(normal.covariance_matrix / size) * size.sqrt()
    return normal.mean + normals @ root.T
