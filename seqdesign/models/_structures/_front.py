"""Kriging of an output that rises or falls steeply across a curved front."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.linalg import solve_triangular
from torch import Tensor
from torch.special import ndtr

from seqdesign._errors import SeqDesignWarning
from seqdesign.models._fit import Fit
from seqdesign.models._gp import GP
from seqdesign.models._kernels import FAMILIES, USUAL_KERNEL
from seqdesign.models._kriging import Kriging
from seqdesign.models._portable import Plain, part, trend_terms
from seqdesign.models._posterior import Posterior, scaled
from seqdesign.models._predictor import joint_draws
from seqdesign.models._process import Parameters
from seqdesign.models._sites import Normal
from seqdesign.models._structures._front_search import FrontSearch, front_kernel
from seqdesign.models._structures._steepening import LEVEL, NUGGET, OFFSET, Front, FrontDesign
from seqdesign.models._structures._structured import StructuredModel

# The distribution function is read off a table that reaches this many standard deviations.
_REACH, _KNOTS = 8.0, 65


class FrontKriging(StructuredModel):
    """A smooth surface plus a steep but continuous step, whose path is learnt from the runs.

    The output is ``base + rise * sigmoid(position)``, and each of the three is a Gaussian process.
    It suits a shock, an ignition or a transistor that switches. If plain `Kriging` explains the
    runs better, that is used, and attributes such as ``lengthscale`` are always those of that fit.

    Args:
        noisy: Whether a run is more than the output at its point, if only by a known error.
        search: A search in a smooth model's runs, with ``smooth`` that model, in place of
            ``options``.
        options: For `Kriging`. The three processes take the radial form of its ``kernel``, which
            must be the Gaussian, the exponential, or Matérn 3/2 or 5/2.

    Example:
        >>> model = FrontKriging(train_X, train_Y).fit()
        >>> criterion = LogContourEI(model, level=0.5)
    """

    _portable = StructuredModel._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        *,
        noisy: bool = False,
        smooth: GP | None = None,
        search: FrontSearch | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        options.setdefault("estimation", "pooled")
        self.smooth = smooth or Kriging(train_X, train_Y, **options)
        if not (kernel := front_kernel(options.get("kernel"))):
            said = f'A front cannot take this kernel. If one is found, it has "{USUAL_KERNEL}".'
            warnings.warn(said, SeqDesignWarning, stacklevel=2)
        self._search = search or FrontSearch(self.smooth.fitted, kernel or USUAL_KERNEL)
        self._like, self._is_noisy = self.smooth._like, noisy
        self._front: Parameters | None = None

    def fit(self) -> Self:
        """Look for a front, and return the model."""
        smooth, design, found = self.smooth.fit().fitted, self._search.design, None
        search = FrontSearch(smooth, design.kernel)
        if len(design.X) > design.X.shape[-1] + 3 and design.spread:
            found = search.afresh(smooth.log_evidence() - math.log(design.spread))
        self._fit = None
        return self.restore(
            {"smooth": self.smooth.snapshot(), "front": found and search.stored(found)}
        )

    def snapshot(self) -> dict[str, Any]:
        """The parameters of the smooth model and of any front, as plain values."""
        return {"smooth": self.smooth.snapshot(), "front": self._front}

    def _restored(self, snapshot: Parameters | None) -> Fit:
        if snapshot is not None:
            self.smooth.restore(snapshot["smooth"])
            self._front = snapshot["front"]
        if (front := self._search.resumed(self._front)) is None:
            return self.smooth.fitted
        front, smooth = self._search.with_noise_learnt(front), self.smooth.fitted
        likelihood = smooth.likelihood if front.likelihoods[0].is_fixed else front.likelihoods[0]
        posterior = FrontPosterior(self._search.design, front, self._is_noisy)
        return Fit(smooth.process, likelihood, posterior, points=smooth.likelihood.replicates)


class _Place(NamedTuple):
    """What is known at ``... x m`` points.

    Attributes:
        slopes: Of the output in the three processes, whose scale is that of standardised outputs.
        whitened: The output's covariance with the sites, by the tangent, over their factor.
        sd: The output's standard deviation, by the tangent.
        position_sd: The position's, so far as it shows in ``sd``.
    """

    X: Tensor
    slopes: Tensor
    whitened: Tensor
    mean: Tensor
    sd: Tensor
    rise: Tensor
    position: Tensor
    position_sd: Tensor
    nugget: Tensor

    def quantile(self, z: Tensor | float) -> Tensor:
        """The output ``z`` standard deviations up: along the sigmoid, and then straight on."""
        moved = torch.sigmoid(self.position + self.rise.sign() * self.position_sd * z)
        straight = self.sd - self.slopes[2].abs() * self.position_sd
        return self.mean + straight * z + self.rise * (moved - torch.sigmoid(self.position))

    @property
    def variance(self) -> Tensor:
        """The variance of a Gaussian which is as wide as the middle 95%."""
        return torch.maximum((self.quantile(2.0) - self.quantile(-2.0)) / 4, self.sd / 8).square()

    @property
    def stretch(self) -> Tensor:
        """How many times as wide as the tangent's that Gaussian is."""
        return self.variance.sqrt() / self.sd

    @property
    def jitter(self) -> Tensor:
        return self.nugget / 10 * self.stretch.square()


class FrontPosterior(Posterior):
    """Laplace's approximation about a fitted front, with the spreads of the true distributions.

    Its sites ``X`` and ``y`` leave out those of censored results.
    """

    def __init__(self, design: FrontDesign, front: Front, is_noisy: bool) -> None:
        tangent, X = design.solved(front), design.X
        whitener = solve_triangular(tangent.root, np.eye(len(X)), lower=True)
        self.X, self.y = front.likelihoods[0].X, X.new_tensor(front.likelihoods[0].sites.value)
        self.nugget_variance = X.new_tensor(NUGGET * design.spread**2)
        self._design, self._noise = design, design.standard(front.sites)[1]
        self._sizes, self._slopes, self._weights, self._whitener = map(
            X.new_tensor, (np.exp(front.parameters), tangent.slopes, tangent.weights, whitener)
        )
        # What a prediction of an exact output must allow for, if the spread is one.
        self._blur = NUGGET + (not is_noisy) * float(
            np.quantile(self._noise[: len(self.X)], 0.5, method="lower")
        )

    def leave_one_out(self) -> Normal:
        """Each site is predicted along the tangent of the fit to them all."""
        count, spread = len(self.X), self._design.spread
        variance = 1 / self._whitener[:, :count].square().sum(0)
        return Normal(self.y - spread * self._weights[:count] * variance, spread**2 * variance)

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """The distribution function at ``m x d`` points, which near the front is skewed."""
        z = X.new_tensor(np.linspace(-_REACH, _REACH, _KNOTS))
        blur = self._design.spread * math.sqrt(self._blur)
        table = (self.project(X).quantile(z[:, None]) + blur * z[:, None]).T.contiguous()

        def below(values: Tensor) -> Tensor:
            values = values.expand(len(X)).unsqueeze(-1).contiguous()
            knot = torch.searchsorted(table, values).clamp(1, _KNOTS - 1)
            low, high = table.gather(1, knot - 1), table.gather(1, knot)
            return ndtr(z[knot - 1] + (z[1] - z[0]) * (values - low) / (high - low)).squeeze(-1)

        return below

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws with those distributions at ``m x d`` points, from ``count x m`` normals."""
        covariance = self.covariance(X)
        sd = covariance.diagonal().sqrt()
        z = joint_draws(0 * sd, covariance / sd / sd[:, None], normals())
        return self.project(X).quantile(z)

    def portable(self) -> Plain:
        """The posterior as plain values, for an exported model."""
        design = self._design
        terms = trend_terms(design.trend, self.X.shape[-1])
        scales = zip(terms, design.origin.tolist(), design.size.tolist(), strict=True)
        return part(
            "Front",
            **design.frame.plain(),
            kernel=design.kernel,
            terms=[["divide", ["subtract", term, origin], size] for term, origin, size in scales],
            middle=design.middle,
            spread=design.spread,
            sizes=self._sizes[:5],
            lengths=self._sizes[5:].view(2, -1),
            runs=design.points,
            run_terms=design.terms(design.X),
            noises=self._noise,
            slopes=self._slopes,
            weights=self._weights,
            level=LEVEL,
            offset=OFFSET,
            nugget=NUGGET,
            blur=self._blur,
        )

    def _priors(self, X: Tensor, others: Tensor) -> Tensor:
        """The three processes' covariances between two sets of points, first in the result."""
        design, sizes = self._design, self._sizes
        (base, rise, tilt, bend), a, b = sizes[:4], design.frame(X), design.frame(others)
        squares = (a.unsqueeze(-2) - b.unsqueeze(-3)).square() @ sizes[5:].view(2, -1).T ** -2
        smooth, curved = FAMILIES[design.kernel].radial(squares).unbind(-1)
        trend = design.terms(X) @ design.terms(others).mT
        position = tilt * (OFFSET + a @ b.mT) + bend * curved
        return torch.stack([LEVEL * trend + base * smooth, LEVEL + rise * smooth, position])

    def project(self, X: Tensor) -> _Place:
        (of_base, of_rise, tilt, bend), design = self._sizes[:4], self._design
        flat, shape = X.reshape(-1, X.shape[-1]), X.shape[:-1]
        links = self._priors(flat, design.X) * self._slopes[:, None]
        base, rise, position = (links @ self._weights).view(3, *shape)
        parts = (links @ self._whitener.T).view(3, *shape, -1)
        share = torch.sigmoid(position)
        slope = rise * share * torch.sigmoid(-position)
        slopes = torch.stack([torch.ones_like(share), share - 0.5, slope])
        whitened = (slopes.unsqueeze(-1) * parts).sum(0)
        of_base = of_base + LEVEL * design.terms(X).square().sum(-1)
        of_position = tilt * (OFFSET + design.frame(X).square().sum(-1)) + bend
        prior = of_base + (LEVEL + of_rise) * slopes[1] ** 2 + of_position * slope**2
        sd = (prior - whitened.square().sum(-1)).clamp_min(NUGGET / 10).sqrt()
        position_sd = (of_position - parts[2].square().sum(-1)).clamp_min(NUGGET).sqrt()
        shown = torch.minimum(position_sd, sd / slope.abs().clamp_min(1e-15))
        standard = slopes, whitened, base + rise * slopes[1], sd, rise
        slopes, whitened, value, sd, rise = (design.spread * part for part in standard)
        mean = design.middle + value
        return _Place(X, slopes, whitened, mean, sd, rise, position, shown, self.nugget_variance)

    def between(self, a: _Place, b: _Place) -> Tensor:
        """The tangent's correlations, with the spreads of the true distributions."""
        prior = sum(map(scaled, a.slopes, self._priors(a.X, b.X), b.slopes))
        return scaled(a.stretch, prior - a.whitened @ b.whitened.mT, b.stretch)
