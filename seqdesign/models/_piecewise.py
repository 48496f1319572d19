"""Kriging of an output that changes its behaviour across a boundary."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor
from torch.special import log_ndtr, ndtr

from seqdesign.models._boundary import Boundary
from seqdesign.models._composite import Composite, gaussian_draws
from seqdesign.models._data import training_data
from seqdesign.models._factor import stable_cholesky
from seqdesign.models._grouping import group
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kriging import Kriging
from seqdesign.models._sketch import Sketch

# The prediction passes from one piece to the other within a tenth of the boundary's own doubt. A
# true mean would put a cliff's edge in the wrong place, and a step would have no gradient.
SHARPNESS = 10.0
# The length scale of a piece too small to fit, over the runs' range.
_ASSUMED_LENGTH = 0.5


def fewest_to_fit(dim: int) -> int:
    """With fewer runs than this, fitted length scales are worse than assumed ones."""
    return dim + 3


def assumed_piece(X: Tensor, Y: Tensor, every_X: Tensor, sd: float) -> Kriging:
    """Kriging of too few runs to fit, with length scales that suit ``every_X``."""
    lengths = _ASSUMED_LENGTH * math.sqrt(X.shape[-1] / 2) * frame(every_X)[1]
    model = Kriging(X, Y, lengthscale=lengths)
    return model.restore({"theta": lengths.log().tolist(), "variance": sd**2, "nugget": 1e-6})


class _Blend(NamedTuple):
    """At ``... x m`` points: the two pieces' weights, and the shift by the boundary's doubt."""

    weights: Tensor
    shift: Tensor
    mean: Tensor
    variance: Tensor


class PiecewiseKriging(Composite):
    """Two kriging models, one on each side of a boundary that is learnt from the runs.

    It suits a jump, a cliff or a kink, which then does not ruin the rest of the surface. The runs
    are divided so that each group is as smooth as can be, and the boundary is the zero set of a
    third Gaussian process. If one surface explains the runs better, there is just one piece.

    `posterior` is a Gaussian about the likelier piece, which is widest on the boundary.
    Attributes of `Kriging`, such as ``lengthscale``, are those of the piece with the most runs.

    Args:
        options: For `Kriging`.

    Example:
        >>> model = PiecewiseKriging(train_X, train_Y).fit()
        >>> criterion = LogContourEI(model, level=0.5)
    """

    pieces: Any

    def __init__(self, train_X: Tensor, train_Y: Tensor, **options: Any) -> None:
        super().__init__()
        self._options: dict[str, Any] = {"estimation": "pooled"} | options
        self._set([Kriging(*training_data(train_X, train_Y), **self._options)], None)

    @classmethod
    def of(cls, pieces: Sequence[Model], boundary: Boundary) -> Self:
        """Join two fitted models, the second for the boundary's positive side. :meta private:"""
        model = cls.__new__(cls)
        Model.__init__(model)
        model._options = {}
        model._set(pieces, boundary)
        return model

    def fit(self) -> Self:
        """Divide the runs if they call for it, fit each piece, and return the model."""
        X, y = self.train_inputs[0], self.train_targets
        whole = Kriging(X, y, **self._options).fit()
        self._set([whole], None)
        if len(X) <= fewest_to_fit(X.shape[-1]) or not (spread := y.std().item()):
            return self
        points, values, lengths = (v.double().cpu().numpy() for v in (X, y, whole.lengthscale))
        to_beat = whole.log_evidence() + (len(X) - 1) * math.log(spread)
        found = group(X, Sketch(points, values / spread, lengths), to_beat, glitches=False)
        if found is not None:
            sides = (np.flatnonzero(side) for side in (~found.is_apart, found.is_apart))
            self._set([self._piece(X[rows], y[rows], X, spread) for rows in sides], found.boundary)
        return self

    @property
    def train_inputs(self) -> tuple[Tensor]:
        return (torch.cat([piece.train_inputs[0] for piece in self.pieces]),)

    @property
    def train_targets(self) -> Tensor:
        return torch.cat([piece.train_targets for piece in self.pieces])

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """As for `Kriging`, each run from the others of its piece, in the order of the pieces."""
        mean, variance = zip(*(piece.leave_one_out() for piece in self.pieces), strict=True)
        return torch.cat(mean), torch.cat(variance)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The part of a run's variance that says nothing of other points.

        A run shows only which side of the boundary it is on, and not how far. So away from the
        boundary, nearly all of its chance of a surprise is of this kind.
        """
        if self._boundary is None:
            return self.pieces[0].noise_variance(X)
        first, last = (piece.noise_variance(X) for piece in self.pieces)
        height, (means, variances) = self._height(X), self._moments(X)
        doubt, jump = _chances(height).prod(0), (means[1] - means[0]).square()
        unexplained = doubt * variances.sum(0) + (doubt - _density(height).square()) * jump
        return torch.where(height > 0, last, first) + unexplained.clamp_min(0)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """As for `Kriging`."""
        if self._boundary is None:
            return self.pieces[0].covariance_with(points)
        within = [piece.covariance_with(points) for piece in self.pieces]
        correlation, there = self._boundary.correlation_with(points), self._blend(points)

        def against(X: Tensor) -> tuple[Tensor, Tensor]:
            here = self._blend(X)
            parts = torch.stack([piece(X)[1] for piece in within])
            return here.variance, _joined(here, there, parts, correlation(X))

        return against

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """The mixture's own distribution function at ``m x d`` points, nugget included."""
        means, variances = self._moments(X)
        sds = (variances + torch.stack([piece.noise_variance(X) for piece in self._both])).sqrt()
        chances = _chances(self._height(X))
        return lambda values: (chances * ndtr((values - means) / sds)).sum(0)

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws of the mixture itself at ``m x d`` points, from ``count x m`` normals."""
        first, last = (gaussian_draws(piece, X, normals()) for piece in self._both)
        if self._boundary is None:
            return first
        wobble = normals() @ stable_cholesky(self._boundary.correlation(X)).T
        return torch.where(self._height(X) + wobble > 0, last, first)

    def _set(self, pieces: Sequence[Model], boundary: Boundary | None) -> None:
        self.pieces, self._boundary = torch.nn.ModuleList(pieces), boundary

    def _piece(self, X: Tensor, y: Tensor, every_X: Tensor, spread: float) -> Kriging:
        if len(X) < fewest_to_fit(X.shape[-1]):
            return assumed_piece(X, y, every_X, max(y.std(correction=0).item(), spread / 4))
        return Kriging(X, y, **self._options).fit()

    @property
    def _both(self) -> tuple[Any, Any]:
        return self.pieces[0], self.pieces[-1]

    @property
    def _main(self) -> Any:
        return self.pieces[0]

    def _height(self, X: Tensor) -> Tensor:
        if self._boundary is None:
            return X.new_full(X.shape[:-1], -torch.inf)
        return self._boundary.height(X)

    def _moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = zip(*(piece._marginals(X) for piece in self._both), strict=True)
        return torch.stack(means), torch.stack(variances)

    def _blend(self, X: Tensor) -> _Blend:
        height, (means, variances) = self._height(X), self._moments(X)
        chosen, weights = _chances(SHARPNESS * height), _chances(height)
        shift = _density(height) * (means[1] - means[0])
        variance = (weights.square() * variances).sum(0) + shift.square()
        return _Blend(weights, shift, (chosen * means).sum(0), variance)

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self.pieces[0]._marginals(X) if self._boundary is None else self._blend(X)[2:]

    def _covariance(self, X: Tensor) -> Tensor:
        if self._boundary is None:
            return self.pieces[0]._covariance(X)
        blend, parts = self._blend(X), torch.stack([piece._covariance(X) for piece in self.pieces])
        jitter = torch.diag_embed(1e-9 * blend.variance)
        return _joined(blend, blend, parts, self._boundary.correlation(X)) + jitter

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        if (old := self._boundary) is not None and fn(old.X) is not old.X:
            self._boundary = Boundary(fn(old.X), old.is_apart)
        return super()._apply(fn)


def _chances(height: Tensor) -> Tensor:
    """Of the first piece and of the second. Torch's own ndtr loses the far tail."""
    return log_ndtr(torch.stack([-height, height]).clamp(-24, 24)).exp()


def _density(height: Tensor) -> Tensor:
    return (-height.square().clamp_max(600) / 2).exp() / math.sqrt(2 * math.pi)


def _joined(here: _Blend, there: _Blend, parts: Tensor, correlation: Tensor) -> Tensor:
    """The covariance between two sets of points, from those of the pieces and of the boundary."""
    within = (here.weights.unsqueeze(-1) * parts * there.weights.unsqueeze(-2)).sum(0)
    return within + here.shift.unsqueeze(-1) * correlation * there.shift.unsqueeze(-2)
