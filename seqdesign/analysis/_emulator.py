"""A fitted model of one output, for callers that hold arrays."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors.ensemble import EnsemblePosterior
from torch import Tensor

from seqdesign._errors import PluginError
from seqdesign.criteria._lookahead import noise_variance
from seqdesign.models._factor import stable_cholesky
from seqdesign.models._kriging import Kriging
from seqdesign.models._scale import OutputScale

Z95 = 1.959963984540054

_BLOCK = 4096


@dataclass(frozen=True)
class Emulator:
    """A model on the unit cube, and the scale between its outputs and the user's.

    Only `predict` and `median` answer in the user's units; the rest is on the model's scale.
    """

    model: Model
    scale: OutputScale
    device: torch.device
    noisy: bool = False

    def tensor(self, values: np.ndarray) -> Tensor:
        """``values`` as the model takes them."""
        return torch.tensor(values, dtype=torch.float64, device=self.device)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at ``m x d`` points; NaN if the model has none."""
        mean, variance = np.full((2, len(points)), np.nan)
        with torch.no_grad():
            for start in range(0, len(points), _BLOCK):
                rows = slice(start, start + _BLOCK)
                X = self.tensor(points[rows]).unsqueeze(-2)
                posterior = self.model.posterior(X)
                mean[rows] = posterior.mean.reshape(-1).cpu().numpy()
                with suppress(NotImplementedError):
                    variance[rows] = posterior.variance.reshape(-1).cpu().numpy()
        return mean, np.sqrt(variance)

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The mean at ``m x d`` points."""
        return self.moments(points)[0]

    def median(self, points: np.ndarray) -> np.ndarray:
        """The prediction alone, in the user's units."""
        return self.scale.from_model(self.mean(points))

    def predict(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The median, standard deviation and 95% bounds, keyed by the suffix of their columns."""
        mean, sd = self.moments(points)
        if not self.noisy and isinstance(getattr(self.model, "mode", self.model), Kriging):
            # What a nugget smooths over is still part of a deterministic output.
            sd = np.hypot(sd, self._noise_sd(points))
        columns = {
            "": self.scale.from_model(mean),
            "_sd": self.scale.sd_from_model(mean, sd),
            "_lower": self.scale.from_model(mean - Z95 * sd),
            "_upper": self.scale.from_model(mean + Z95 * sd),
        }
        if self.noisy:
            columns["_noise_sd"] = self.scale.spread * self._noise_sd(points)
        return columns

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """``count x m`` joint draws of the output at ``m x d`` points."""
        with torch.no_grad():
            posterior = self.model.posterior(self.tensor(points))
            if isinstance(posterior, EnsemblePosterior):
                members = posterior.values[..., 0].cpu().numpy()
                return members[rng.choice(len(members), count, replace=count > len(members))]
            normal = posterior.distribution
            size = normal.covariance_matrix.diagonal().max().clamp_min(1e-150)
            root = stable_cholesky(normal.covariance_matrix / size) * size.sqrt()
            noise = self.tensor(rng.standard_normal((count, len(points))))
            return (normal.mean + noise @ root.T).cpu().numpy()

    def believing(self, points: np.ndarray) -> "Emulator":
        """As if runs at ``points`` had come out as predicted (Ginsbourger et al., 2010)."""
        X, Y = self.tensor(points), self.tensor(self.mean(points)).unsqueeze(-1)
        try:
            with torch.no_grad():
                return replace(self, model=self.model.condition_on_observations(X, Y))
        except NotImplementedError:
            return self

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observed value, with its mean and standard deviation given the others."""
        if not hasattr(self.model, "leave_one_out"):
            raise PluginError(f"The model {type(self.model).__name__} has no leave_one_out method.")
        mean, variance = self.model.leave_one_out()
        observed = self.model.train_targets
        return observed.cpu().numpy(), mean.cpu().numpy(), variance.sqrt().cpu().numpy()

    @torch.no_grad()
    def _noise_sd(self, points: np.ndarray) -> np.ndarray:
        blocks = self.tensor(points).split(_BLOCK)
        return torch.cat([noise_variance(self.model, X) for X in blocks]).sqrt().cpu().numpy()
