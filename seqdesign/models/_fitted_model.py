"""What makes a `Fit` a BoTorch model."""

import copy
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import log_ndtr
from torch import Tensor

from seqdesign.models._batch import moments_at
from seqdesign.models._device import HoldsTensors, moved
from seqdesign.models._fit import Fit
from seqdesign.models._likelihoods import CensoredLikelihood, propagate
from seqdesign.models._linearised import as_array
from seqdesign.models._noise_families import NoiseFamily
from seqdesign.models._portable import Plain
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._predictor import Predictor
from seqdesign.models._process import Parameters
from seqdesign.models._replicates import Replicates
from seqdesign.models._sites import Normal

# Many censored results are taken this many at a time, less those that hold by this many deviations.
_BLOCK, _SURE = 256, 4.0


class FittedModel(Predictor):
    """A model that answers from an immutable `Fit`, which it works out when first asked.

    A subclass says how a `snapshot` becomes a fit. That is all its state, so ``state_dict``, ``to``
    and conditioning are the same for every one. Unless it says otherwise it computes in float64,
    and answers in the type of its data.
    """

    _computes_in_double = True
    _fit: Fit | None = None
    _like: Tensor  # No points, with the data's inputs, type and device.

    @property
    def fitted(self) -> Fit:
        """The present fit. :meta private:"""
        if self._fit is None:
            self._fit = self._restored(None)
        return self._fit

    def with_fit(self, fit: Fit) -> Self:
        """A copy that answers from another fit. :meta private:"""
        other = copy.copy(self)
        other._fit = fit
        return other

    def snapshot(self) -> dict[str, Any]:
        """The parameters as plain values, to `restore` or to start another fit from."""
        return self.fitted.parameters

    def restore(self, snapshot: Parameters) -> Self:
        """Take the parameters of a `snapshot` without fitting, and return the model."""
        if self._fit is None or snapshot != self.snapshot():
            self._fit = self._restored(snapshot)
        return self

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The distinct points, in the order of `train_targets`."""
        return (self.fitted.posterior.X.expand(*self.train_targets.shape, -1),)

    @property
    def train_targets(self) -> Tensor:
        """The value of each site: for normal noise, the mean of the runs at its point."""
        return self.fitted.posterior.y

    @property
    def replicates(self) -> Replicates:
        """Each distinct point with its count, mean and scatter."""
        return self.fitted.replicates

    @property
    def family(self) -> NoiseFamily:
        """The distribution of one run, with the shape that the runs show. :meta private:"""
        return self.fitted.likelihood.family

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``.

        Under a link, it is that of a normal observation of the latent value that says as much.
        """
        return self._answer(self.fitted.noise_variance(self._own(X)))

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        """Prepare ``k x d`` fixed points, for criteria that look at many others against them.

        The function returned takes ``m x d`` points, and gives their ``m`` posterior variances
        and their ``m x k`` posterior covariances with the fixed points.
        """
        against = self.fitted.posterior.against(self._own(points))
        return lambda X: moved(against(self._own(X)), self._answer)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance of each of `train_targets` given the others, in closed form.

        The trend is estimated anew each time; the other parameters are held.
        """
        return self.fitted.posterior.leave_one_out()

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **options: Any
    ) -> Model:
        """A copy that has also seen ``Y`` (``... x q x 1``) at ``X``, with the same parameters."""
        fit, points = self.fitted, self._own(X)
        if not self._can_extend(X, Y):
            return super().condition_on_observations(X, Y, noise=noise)
        variance = fit.noise_variance(points) if noise is None else noise.squeeze(-1)
        posterior = fit.posterior.extended(points, self._own(Y).squeeze(-1), variance)
        return self.with_fit(replace(fit, posterior=posterior))

    @torch.no_grad()
    def with_censored(self, censored: CensoredLikelihood) -> tuple[Self, float]:
        """The model given these results too, and their log probability. :meta private:"""
        model, count, total = self, len(censored.X), 0.0
        for start in range(0, count, _BLOCK):
            block = censored.among(np.arange(start, min(start + _BLOCK, count)))
            if count > _BLOCK:
                latent = Normal(*map(as_array, moments_at(model, block.X)))
                block = block.among(
                    np.flatnonzero(block.log_probabilities(latent) < log_ndtr(_SURE))
                )
            if not len(block.X):
                continue
            fit, prior = model.fitted, model.posterior(block.X).distribution
            # Rounding can leave the covariance of close points a little short of positive definite.
            values, vectors = np.linalg.eigh(as_array(prior.covariance_matrix))
            covariance = (vectors * np.maximum(values, 1e-12 * values.max())) @ vectors.T
            sites, log_probability = propagate(block, as_array(prior.mean), covariance)
            posterior = fit.posterior.extended(block.X, *map(block.X.new_tensor, sites[:2]))
            fit = replace(fit, posterior=posterior, censored=fit.censored + len(block.X))
            model, total = model.with_fit(fit), total + log_probability
        return model, total

    def get_extra_state(self) -> Tensor:
        """The `snapshot` for ``state_dict``, as the bytes of its JSON. :meta private:"""
        return torch.frombuffer(bytearray(json.dumps(self.snapshot()), "ascii"), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        """Take what `get_extra_state` gave. :meta private:"""
        self.restore(json.loads(bytes(state.tolist())))

    def _restored(self, snapshot: Parameters | None) -> Fit:
        """The fit with these parameters, or with None, with those that a search starts from."""
        raise NotImplementedError

    def _can_extend(self, X: Tensor, Y: Tensor) -> bool:
        """Whether the posterior itself can take in these runs. Else they go through its moments."""
        is_single = X.dim() == Y.dim() == 2 and not X.requires_grad
        return is_single and hasattr(self.fitted.posterior, "extended")

    @property
    def _runs(self) -> Tensor:
        return self._answer(self.fitted.posterior.X)

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return moved(self.fitted.posterior.marginals(self._own(X)), self._answer)

    def _covariance(self, X: Tensor) -> Tensor:
        return self._answer(self.fitted.posterior.covariance(self._own(X)))

    def _portable(self) -> Plain:
        return self.fitted.portable()

    def _own(self, values: Tensor) -> Tensor:
        return values.to(self.fitted.posterior.X.dtype)

    def _answer(self, values: Tensor) -> Tensor:
        return values.to(self._like.dtype)

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        # BoTorch calls ``to`` before every evaluation; only a real move may cost a copy.
        if (like := fn(self._like)) is not self._like:
            move = partial(Tensor.to, device=like.device) if self._computes_in_double else fn
            for name, value in vars(self).copy().items():
                if isinstance(value, HoldsTensors | Tensor | tuple):
                    setattr(self, name, moved(value, move))
            self._like = like
        return torch.nn.Module._apply(self, fn)
