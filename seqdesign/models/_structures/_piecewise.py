"""Kriging of an output that changes its behaviour across a boundary."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr, ndtr

from seqdesign.models._cholesky import CholeskyPosterior, Projection
from seqdesign.models._fit import Fit
from seqdesign.models._gp import GP
from seqdesign.models._kernels import KernelChoice
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kriging import Kriging
from seqdesign.models._likelihoods import HeldOut
from seqdesign.models._portable import Plain, part
from seqdesign.models._posterior import Posterior, scaled
from seqdesign.models._predictor import posterior_draws
from seqdesign.models._process import Parameters
from seqdesign.models._replicates import Replicates
from seqdesign.models._sites import Normal
from seqdesign.models._structures._boundary import Boundary
from seqdesign.models._structures._sketch import Sketch
from seqdesign.models._structures._splitting import split
from seqdesign.models._structures._structured import StructuredModel

# The prediction passes from one piece to the other within a tenth of the boundary's own error. A
# true mean would put a cliff's edge in the wrong place, and a step would have no gradient.
_SHARPNESS = 10.0
# The length scale of a piece too small to fit, over the runs' range.
_ASSUMED_LENGTH = 0.5


def fewest_to_fit(dim: int) -> int:
    """The fewest runs to fit. With fewer, fitted length scales are worse than assumed ones."""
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


class PiecewiseKriging(StructuredModel):
    """Two kriging models, one on each side of a boundary that is learnt from the runs.

    It suits a jump, a cliff or a kink, which then does not ruin the rest of the surface. The runs
    are divided so that each group is as smooth as can be, and the boundary is the zero set of a
    third Gaussian process. If one surface explains the runs better, there is just one piece.

    `posterior` is a Gaussian about the likelier piece, which is widest on the boundary.
    Attributes of `Kriging`, such as ``lengthscale``, are those of the piece with the most runs.

    Args:
        penalty: The log evidence by which two pieces must beat one.
        noisy: Whether a run is more than the output at its point, if only by a known error.
        pieces: Two models that are fitted already, in place of ``options``. The second is for the
            positive side of ``boundary``.
        options: For `Kriging`.

    Example:
        >>> model = PiecewiseKriging(train_X, train_Y).fit()
        >>> criterion = LogContourEI(model, level=0.5)
    """

    _portable = StructuredModel._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        *,
        penalty: float = 3.0,
        noisy: bool = False,
        pieces: Sequence[GP] = (),
        boundary: Boundary | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self._options: dict[str, Any] = {"estimation": "pooled"} | options
        self.pieces: Any = torch.nn.ModuleList(
            pieces or [Kriging(train_X, train_Y, **self._options)]
        )
        self._results, self._like = self.smooth._results, self.smooth._like
        self._penalty, self._is_noisy, self._boundary = penalty, noisy, boundary
        self._regime: list[int] = []

    @property
    def smooth(self) -> Any:
        """The model of the larger piece. :meta private:"""
        return self.pieces[0]

    def fit(self) -> Self:
        """Divide the runs if they call for it, fit each piece, and return the model."""
        whole, X = self._divided([]).smooth.fit().fitted, self._results.X
        fewest, spread = fewest_to_fit(X.shape[-1]), whole.posterior.y.std(correction=0).item()
        if len(X) > fewest and spread:
            sketch = Sketch.of(whole)
            evidence = whole.log_evidence() + (len(X) - 1) * math.log(spread)
            needed = max(evidence, sketch.whole) + self._penalty
            if found := split(sketch, None, needed, self._penalty):
                for piece in self._divided(np.flatnonzero(found[0]).tolist()).pieces:
                    if len(piece.train_targets) >= fewest:
                        piece.fit()
        self._fit = None
        return self

    def snapshot(self) -> dict[str, Any]:
        """The rows of the smaller piece, and each piece's parameters, as plain values."""
        return {"regime": self._regime, "pieces": [piece.snapshot() for piece in self.pieces]}

    def restore(self, snapshot: Parameters) -> Self:
        """Take the division and the parameters of a `snapshot`, and return the model."""
        if snapshot["regime"] != self._regime:
            self._divided(snapshot["regime"])
        for piece, own in zip(self.pieces, snapshot["pieces"], strict=True):
            piece.restore(own)
        self._fit = None
        return self

    def _restored(self, snapshot: None) -> Fit:  # type: ignore[override]
        fits = [piece.fitted for piece in self.pieces]
        if self._boundary is None:
            return fits[0]
        posterior = PiecewisePosterior(fits, self._boundary, self._is_noisy)
        return _PiecewiseFit(fits[0].process, fits[0].likelihood, posterior)

    def _divided(self, regime: list[int]) -> Self:
        """Give these rows to a second piece, and the rest to the first. Neither is yet fitted."""
        every, (y, errors, _), pieces = self._results.X, self._results.sites, []
        is_apart = np.isin(np.arange(len(y)), regime)
        for rows in filter(len, (np.flatnonzero(~is_apart).tolist(), regime)):
            known = errors[rows] if errors.any() else None
            if regime and len(rows) < fewest_to_fit(every.shape[-1]):
                sd = max(y[rows].std(correction=0), y.std(correction=0) / 4).item()
                kernel = self._options.get("kernel")
                pieces.append(assumed_piece(every[rows], y[rows], every, sd, known, kernel))
            else:
                options: dict[str, Any] = self._options | {"train_Yvar": known}
                pieces.append(Kriging(every[rows], y[rows], **options))
        categories = self._options.get("categories") or {}
        self._boundary = Boundary(every, is_apart, categories) if regime else None
        self.pieces, self._regime = torch.nn.ModuleList(pieces), regime
        return self


class _Blend(NamedTuple):
    """What is known at some points of a mixture of two pieces.

    Attributes:
        weights: ``2 x ...``: the probability of each piece.
        shift: How far the mean moves for one standard deviation of the boundary's ``side``.
        side: The boundary's projection.
        pieces: The pieces' own projections.
        each: ``2 x ...``: the pieces' marginals.
    """

    mean: Tensor
    variance: Tensor
    jitter: Tensor
    weights: Tensor
    shift: Tensor
    side: Any
    pieces: list[Projection]
    each: Normal


class PiecewisePosterior(Posterior):
    """A mixture of two fits, the second for the positive side of the ``boundary``.

    Its sites are those of each fit in turn.
    """

    def __init__(self, fits: Sequence[Fit], boundary: Boundary, is_noisy: bool) -> None:
        self.fits, self.boundary, self.is_noisy = fits, boundary, is_noisy
        self._pieces = [fit.posterior for fit in fits]
        self.X, self.y = _in_turn((piece.X, piece.y) for piece in self._pieces)

    def project(self, X: Tensor) -> _Blend:
        side, pieces = self.boundary.project(X), [piece.project(X) for piece in self._pieces]
        means, variances = map(torch.stack, zip(*(at[1:3] for at in pieces), strict=True))
        z = side.mean
        weights, density = _probabilities(z), (-z.square().clamp_max(600) / 2).exp()
        shift = density * (means[1] - means[0]) / math.sqrt(2 * math.pi)
        mean = (_probabilities(_SHARPNESS * z) * means).sum(0)
        variance = (weights.square() * variances).sum(0) + shift.square()
        jitter = 1e-9 * variance + sum(at.jitter for at in pieces)
        return _Blend(
            mean, variance, jitter, weights, shift, side, pieces, Normal(means, variances)
        )

    def between(self, a: _Blend, b: _Blend) -> Tensor:
        within = torch.stack([*map(CholeskyPosterior.between, self._pieces, a.pieces, b.pieces)])
        of_side = scaled(a.shift, self.boundary.between(a.side, b.side), b.shift)
        return scaled(a.weights, within, b.weights).sum(0) + of_side

    def leave_one_out(self) -> Normal:
        """Each site is predicted from the others of its piece."""
        return Normal(*_in_turn(piece.leave_one_out() for piece in self._pieces))

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """The mixture's own distribution function at ``m x d`` points."""
        at = self.project(X)
        weights, (means, variances) = at.weights, at.each
        if not self.is_noisy:
            variances = variances + torch.stack([fit.noise_variance(X) for fit in self.fits])
        return lambda values: (weights * ndtr((values - means) / variances.sqrt())).sum(0)

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws of the mixture itself at ``m x d`` points, from ``count x m`` normals."""
        parts = *self._pieces, self.boundary
        first, last, side = (posterior_draws(part, X, normals()) for part in parts)
        return last.where(side > 0, first)


class _PiecewiseFit(Fit):
    """A fit whose noise at each point is that of the likelier piece."""

    @cached_property
    def replicates(self) -> Replicates:
        return Replicates(*_in_turn([fit.replicates for fit in self.posterior.fits]))

    def noise_variance(self, X: Tensor) -> Tensor:
        """The part of a run's variance that says nothing of other points.

        A run shows only which side of the boundary it is on, and not how far. So away from the
        boundary, nearly all of its probability of a surprise is of this kind.
        """
        at = self.posterior.project(X)
        (first, last), variances = at.each
        of_side = at.weights.prod(0) * (variances.sum(0) + (last - first).square())
        first, last = (fit.noise_variance(X) for fit in self.posterior.fits)
        return last.where(at.side.mean > 0, first) + (of_side - at.shift.square()).clamp_min(0)

    def run_variance(self, X: Tensor) -> Tensor:
        return self._by_side(Fit.run_variance, X)

    def dispersion(self, X: Tensor) -> Tensor:
        return self._by_side(Fit.dispersion, X)

    def held_out(self) -> HeldOut:
        return HeldOut(*_in_turn([fit.held_out() for fit in self.posterior.fits]))

    def portable(self) -> Plain:
        own = self.posterior
        pieces, edge = [fit.portable() for fit in own.fits], own.boundary.portable()
        return part(
            "Pieces", pieces=pieces, boundary=edge, sharpness=_SHARPNESS, is_noisy=own.is_noisy
        )

    def _by_side(self, function: Callable[[Fit, Tensor], Tensor], X: Tensor) -> Tensor:
        first, last = (function(fit, X) for fit in self.posterior.fits)
        return last.where(self.posterior.boundary.z_score(X) > 0, first)


def _in_turn(pieces: Iterable[Any]) -> list[Tensor]:
    """Each field of the pieces' tuples, joined end to end."""
    return [torch.cat(field) for field in zip(*pieces, strict=True)]


def _probabilities(z: Tensor) -> Tensor:
    """The probabilities of the first piece and the second. Torch's own ndtr loses the far tail."""
    return log_ndtr(torch.stack([-z, z]).clamp(-24, 24)).exp()
