"""Let BoTorch's ``draw_matheron_paths`` draw whole functions from our models.

A path is a draw from the prior, built of random Fourier features, plus the kriging of what it
misses at the runs (Wilson et al., 2020). Where the kernel's spectrum is not known, or derivatives
or a prior on the trend are among the observations, the posterior is drawn at many anchors around
the runs instead. Such a path is a little too smooth between the anchors.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from botorch.sampling.pathwise import SamplePath, draw_matheron_paths
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from torch import Tensor
from torch.quasirandom import SobolEngine

from seqdesign.models._adapters import Negated
from seqdesign.models._batch import by_member, per_point
from seqdesign.models._cholesky import CholeskyPosterior, stable_cholesky
from seqdesign.models._foreign import fit_of
from seqdesign.models._predictor import Predictor

_FREQUENCIES = 1024
_ANCHORS = 1024
# The anchors fill the box of the runs, made this many times as wide.
_REACH = 1.5

_Function = Callable[[Tensor], Tensor]


class _Path(SamplePath):
    """From ``... x q x d`` points to ``sample_shape x batch x q`` values, which broadcast."""

    def __init__(self, function: _Function) -> None:
        super().__init__()
        self._function = function

    def forward(self, X: Tensor) -> Tensor:
        return self._function(X)

    def set_ensemble_as_batch(self, ensemble_as_batch: bool) -> None:
        """Our models are not ensembles in BoTorch's sense, so there is nothing to set."""


def _draw(model: Predictor, *, sample_shape: torch.Size, **strategies: Any) -> SamplePath:
    posterior = getattr(fit_of(model), "posterior", None)
    if isinstance(posterior, CholeskyPosterior) and _has_spectrum(posterior):
        return _Path(_from_features(posterior, sample_shape))
    return _Path(_from_anchors(model, sample_shape))


def _draw_negated(model: Negated, **options: Any) -> SamplePath:
    path = draw_matheron_paths(model.inner, **options)
    return _Path(lambda X: -path(X))


def _has_spectrum(posterior: CholeskyPosterior) -> bool:
    process = posterior.process
    has_more = process.kernel.latent or process.slopes or process.own is not None
    is_plain = posterior.shared is None and process.trend.prior is None and not has_more
    return is_plain and bool(process.kernel.smoothness(process.theta))


def _from_features(posterior: CholeskyPosterior, sample_shape: torch.Size) -> _Function:
    process, like = posterior.process, posterior.y
    size = (_FREQUENCIES, posterior.X.shape[-1])
    # A Matérn factor's spectrum is Student's t with 2 nu degrees of freedom.
    nu = process.kernel.smoothness(process.theta)
    spectrum = torch.distributions.StudentT(like.new_tensor(2 * nu)) if nu < math.inf else None
    frequencies = like.new_empty(size).normal_() if spectrum is None else spectrum.sample(size)
    weights = like.new_empty(*sample_shape, *posterior.batch, 2 * _FREQUENCIES, 1).normal_()
    weights = weights * (posterior.variance.unsqueeze(-1) / _FREQUENCIES).sqrt()

    lengths = process.kernel.lengths(process.theta).unsqueeze(-2)

    def prior(X: Tensor) -> Tensor:
        phases = (process.kernel.placed(X, process.theta).mT / lengths) @ frequencies.T
        return (torch.cat([phases.sin(), phases.cos()], dim=-1) @ weights).squeeze(-1)

    at_runs = prior(posterior.X)
    noise_sd = (posterior.noise + per_point(posterior.nugget_variance)).sqrt()
    update = posterior.given(posterior.y - at_runs - noise_sd * torch.randn_like(at_runs))
    return lambda X: prior(X) + update.mean(X)


def _from_anchors(model: Any, sample_shape: torch.Size) -> _Function:
    runs = model._runs
    low, high = runs.aminmax(dim=-2, keepdim=True)
    unit = SobolEngine(runs.shape[-1], scramble=True).draw(_ANCHORS).to(runs)
    anchors = (low + high) / 2 + _REACH * (high - low) * (unit - 0.5)
    covariance = model.posterior(anchors).distribution.covariance_matrix
    size = covariance.diagonal(dim1=-2, dim2=-1).amax(-1)[..., None, None]
    root, batch = stable_cholesky(covariance / size) * size.sqrt(), covariance.shape[:-2]
    normals = runs.new_empty(*batch, _ANCHORS, sample_shape.numel()).normal_()
    weights = torch.linalg.solve_triangular(root.mT, normals, upper=True)
    weights = weights.movedim(-1, 0).reshape(*sample_shape, *batch, _ANCHORS, 1)
    against = model.covariance_with(anchors)

    def path(X: Tensor) -> Tensor:
        flat, restore = by_member(X, batch)
        deviation = (restore(against(flat)[1]) @ weights).squeeze(-1)
        return model.posterior(X).mean.squeeze(-1) + deviation

    return path


def register_paths(*kinds: type) -> None:
    """Tell BoTorch how to draw paths from these classes, and from their subclasses."""
    DrawMatheronPaths.register(kinds)(_draw)
    DrawMatheronPaths.register(Negated)(_draw_negated)
