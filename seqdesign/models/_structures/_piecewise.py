"""Kriging of an output that changes its behaviour across a boundary."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor
from torch.special import log_ndtr, ndtr

from seqdesign.models._composite import Composite, gaussian_draws
from seqdesign.models._data import training_data
from seqdesign.models._factor import stable_cholesky
from seqdesign.models._fallbacks import (
    dispersion_of,
    noise_variance,
    outcome_of,
    run_variance,
    sites_of,
)
from seqdesign.models._kernels import KernelChoice
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kriging import Kriging
from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Observation
from seqdesign.models._outcomes import Outcome
from seqdesign.models._portable import (
    Plain,
    part,
    portable,
)
from seqdesign.models._replicates import Replicates
from seqdesign.models._structures._boundary import Boundary
from seqdesign.models._structures._grouping import group
from seqdesign.models._structures._sketch import Sketch

# The prediction passes from one piece to the other within a tenth of the boundary's own doubt. A
# true mean would put a cliff's edge in the wrong place, and a step would have no gradient.
_SHARPNESS = 10.0
# The length scale of a piece too small to fit, over the runs' range.
_ASSUMED_LENGTH = 0.5


def fewest_to_fit(dim: int) -> int:
    """With fewer runs than this, fitted length scales are worse than assumed ones."""
    return dim + 3


def assumed_piece(
    X: Tensor,
    Y: Tensor,
    every_X: Tensor,
    sd: float,
    errors: Tensor | None,
    kernel: KernelChoice | None,
) -> Kriging:
    """Kriging of too few runs to fit, with length scales that suit ``every_X``."""
    lengths = _ASSUMED_LENGTH * math.sqrt(X.shape[-1] / 2) * frame(every_X)[1]
    kernel = "matern52" if kernel is None else kernel
    takes_lengths = isinstance(kernel, str) and not kernel.startswith("cubic")
    model = Kriging(X, Y, kernel, lengthscale=lengths if takes_lengths else None, train_Yvar=errors)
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
    is_apart: Tensor  # For each run that the constructor was given.

    def __init__(self, train_X: Tensor, train_Y: Tensor, **options: Any) -> None:
        super().__init__()
        self._options: dict[str, Any] = {"estimation": "pooled"} | options
        whole = Kriging(*training_data(train_X, train_Y), **self._options)
        self._given: Observation | None = whole.observed()
        self._options.pop("train_Yvar", None)
        self.register_buffer("is_apart", torch.zeros_like(whole.train_targets, dtype=torch.bool))
        self._set([whole], None)

    @classmethod
    def of(cls, pieces: Sequence[Model], boundary: Boundary, is_noisy: bool = False) -> Self:
        """Join two fitted models, the second for the boundary's positive side. :meta private:"""
        model = cls.__new__(cls)
        Model.__init__(model)
        model._options, model._given = {}, None
        model._set(pieces, boundary, is_noisy)
        return model

    def fit(self) -> Self:
        """Divide the runs if they call for it, fit each piece, and return the model."""
        if self._given is not None:
            self._divide(np.zeros(len(self.is_apart), dtype=bool))
            whole, given = self.pieces[0].fit(), self._given
            X, spread = whole.train_inputs[0], given.sites.value.std()
            if len(X) > fewest_to_fit(X.shape[-1]) and spread:
                sketch = Sketch.of(given, as_array(whole.lengthscale), whole.categories, spread)
                to_beat = whole.log_evidence() + (len(X) - 1) * math.log(spread)
                found = group(sketch, to_beat, glitches=False)
                if found is None:
                    return self
                self._divide(found.is_apart)
        for piece in self.pieces:
            if len(self.pieces) > 1 and len(piece._runs) >= fewest_to_fit(piece._runs.shape[-1]):
                piece.fit()
        return self

    @property
    def replicates(self) -> Replicates:
        parts = zip(*map(sites_of, self.pieces), strict=True)
        return Replicates(*map(torch.cat, parts))

    @property
    def outcome(self) -> Outcome:
        """How the runs of its larger piece scatter. :meta private:"""
        return outcome_of(self._main)

    def dispersion(self, X: Tensor) -> Tensor:
        """That of the likelier piece. :meta private:"""
        return self._by_side(dispersion_of, X, self._height(X))

    def run_variance(self, X: Tensor) -> Tensor:
        """That of one run of the likelier piece, in the units of the results. :meta private:"""
        return self._by_side(run_variance, X, self._height(X))

    def held_out_means(self) -> tuple[Tensor, ...]:
        """Those of each piece in turn. :meta private:"""
        return tuple(map(torch.cat, zip(*(p.held_out_means() for p in self.pieces), strict=True)))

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
        height, (means, variances) = self._height(X), self._moments(X)
        doubt, jump = _chances(height).prod(0), (means[1] - means[0]).square()
        unexplained = doubt * variances.sum(0) + (doubt - _density(height).square()) * jump
        return self._by_side(noise_variance, X, height) + unexplained.clamp_min(0)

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
        if not self._is_noisy:
            variances = variances + torch.stack([piece.noise_variance(X) for piece in self._both])
        sds, chances = variances.sqrt(), _chances(self._height(X))
        return lambda values: (chances * ndtr((values - means) / sds)).sum(0)

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws of the mixture itself at ``m x d`` points, from ``count x m`` normals."""
        first, last = (gaussian_draws(piece, X, normals()) for piece in self._both)
        if self._boundary is None:
            return first
        wobble = normals() @ stable_cholesky(self._boundary.correlation(X)).T
        return torch.where(self._height(X) + wobble > 0, last, first)

    def _set(self, pieces: Sequence[Model], edge: Boundary | None, is_noisy: bool = False) -> None:
        self.pieces, self._boundary, self._is_noisy = torch.nn.ModuleList(pieces), edge, is_noisy

    def _loaded(self) -> None:
        if self._given is not None:
            self._divide(self.is_apart.cpu().numpy())

    def _divide(self, is_apart: np.ndarray) -> None:
        """Give the runs to one piece or two, which are not yet fitted."""
        assert self._given is not None
        every, pieces = self._given.X.to(self._runs), []
        (values, errors), categories = self._given.sites, self._options.get("categories") or {}
        for rows in filter(len, (np.flatnonzero(side).tolist() for side in (~is_apart, is_apart))):
            X, y = every[rows], every.new_tensor(values[rows])
            known = every.new_tensor(errors[rows]) if errors.any() else None
            if is_apart.any() and len(rows) < fewest_to_fit(X.shape[-1]):
                sd = max(values[rows].std(), values.std() / 4)
                pieces.append(assumed_piece(X, y, every, sd, known, self._options.get("kernel")))
            else:
                pieces.append(Kriging(X, y, train_Yvar=known, **self._options))
        self.is_apart = torch.tensor(is_apart, device=every.device)
        self._set(pieces, Boundary(every, is_apart, categories) if is_apart.any() else None)

    def _by_side(
        self, function: Callable[[Model, Tensor], Tensor], X: Tensor, height: Tensor
    ) -> Tensor:
        first, last = (function(piece, X) for piece in self._both)
        return torch.where(height > 0, last, first)

    def _portable(self) -> Plain:
        edge = self._boundary.portable() if self._boundary else None
        return pieces_part([portable(piece) for piece in self._both], edge, self._is_noisy)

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
        chosen, weights = _chances(_SHARPNESS * height), _chances(height)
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
        self._boundary = self._boundary and self._boundary.moved(fn)
        return super()._apply(fn)


def pieces_part(pieces: list[Plain], boundary: Plain | None, is_noisy: bool) -> Plain:
    """Two exported models, on either side of a boundary. With none, the first is everywhere."""
    return part("Pieces", pieces=pieces, boundary=boundary, sharpness=_SHARPNESS, is_noisy=is_noisy)


def _chances(height: Tensor) -> Tensor:
    """Of the first piece and of the second. Torch's own ndtr loses the far tail."""
    return log_ndtr(torch.stack([-height, height]).clamp(-24, 24)).exp()


def _density(height: Tensor) -> Tensor:
    return (-height.square().clamp_max(600) / 2).exp() / math.sqrt(2 * math.pi)


def _joined(here: _Blend, there: _Blend, parts: Tensor, correlation: Tensor) -> Tensor:
    """The covariance between two sets of points, from those of the pieces and of the boundary."""
    within = (here.weights.unsqueeze(-1) * parts * there.weights.unsqueeze(-2)).sum(0)
    return within + here.shift.unsqueeze(-1) * correlation * there.shift.unsqueeze(-2)
