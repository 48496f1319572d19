"""Kriging of an output that rises or falls steeply across a curved front."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor
from torch.special import ndtr

from seqdesign._errors import SeqDesignWarning
from seqdesign.models._composite import Composite, gaussian_draws
from seqdesign.models._data import training_data
from seqdesign.models._factor import stable_cholesky
from seqdesign.models._kriging import Kriging
from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Belief
from seqdesign.models._observations._scattered import Scattered
from seqdesign.models._outcomes import OUTCOMES, Outcome
from seqdesign.models._portable import Plain, constant_noise, part, portable, trend_terms
from seqdesign.models._replicates import Replicates
from seqdesign.models._structures._front_search import USUAL_FAMILY, FrontSearch, front_family
from seqdesign.models._structures._piecewise import pieces_part
from seqdesign.models._structures._steepening import LEVEL, NUGGET, OFFSET, Front, tangent

# The distribution function is read off a table that reaches this many standard deviations.
_REACH, _KNOTS = 8.0, 65


class _Solved(NamedTuple):
    """The sites under the tangent: their ``3 x n`` slopes, inverse factor, and weights."""

    slopes: Tensor
    whitener: Tensor
    pull: Tensor


class _Place(NamedTuple):
    """What is known at ``... x m`` points, for outputs whose spread is one.

    Attributes:
        slopes: Of the output in the three processes.
        whitened: Its covariance with the runs, by the tangent, times their inverse factor.
        sd: By the tangent.
        wobble: The standard deviation of the height, so far as it shows in ``sd``.
    """

    X: Tensor
    slopes: Tensor
    whitened: Tensor
    mean: Tensor
    sd: Tensor
    rise: Tensor
    height: Tensor
    wobble: Tensor

    def quantile(self, z: Tensor | float) -> Tensor:
        """The output ``z`` standard deviations up: along the sigmoid, and then straight on."""
        moved = torch.sigmoid(self.height + self.rise.sign() * self.wobble * z)
        straight = self.sd - self.slopes[2].abs() * self.wobble
        return self.mean + straight * z + self.rise * (moved - torch.sigmoid(self.height))

    @property
    def spread(self) -> Tensor:
        """That of a Gaussian which is as wide as the middle 95%."""
        return torch.maximum((self.quantile(2.0) - self.quantile(-2.0)) / 4, self.sd / 8)


class FrontKriging(Composite):
    """A smooth surface plus a steep but continuous step, whose path is learnt from the runs.

    The output is ``base + rise * sigmoid(height)``, and each of the three is a Gaussian process.
    It suits a shock, an ignition or a transistor that switches. If plain `Kriging` explains the
    runs better, that is used, and attributes such as ``lengthscale`` are always those of that fit.

    Args:
        options: For `Kriging`. The three processes take the radial form of its ``kernel``, which
            must be the Gaussian, the exponential, or Matérn 3/2 or 5/2.

    Example:
        >>> model = FrontKriging(train_X, train_Y).fit()
        >>> criterion = LogContourEI(model, level=0.5)
    """

    plain: Any
    log_parameters: Tensor
    at_sites: Tensor  # In rows: the rise, the height, and each site's value and noise.

    def __init__(self, train_X: Tensor, train_Y: Tensor, **options: Any) -> None:
        super().__init__()
        options.setdefault("estimation", "pooled")
        plain = Kriging(*training_data(train_X, train_Y), **options)
        if (family := front_family(options.get("kernel"))) is None:
            said = f'A front cannot take this kernel. If one is found, it has "{USUAL_FAMILY}".'
            warnings.warn(said, SeqDesignWarning, stacklevel=2)
        self._set(FrontSearch(plain, family or USUAL_FAMILY), None)

    @classmethod
    def of(cls, search: FrontSearch, front: Front, is_noisy: bool) -> Self:
        """With a front that this search found. :meta private:"""
        model = cls.__new__(cls)
        Model.__init__(model)
        model._set(search, front, is_noisy)
        return model

    def fit(self) -> Self:
        """Look for a front, and return the model."""
        search, front = FrontSearch(self.plain.fit(), self._search.family), None
        if len(search.X) > search.X.shape[-1] + 3 and (spread := search.layout.spread):
            front = search.afresh(self.plain.log_evidence() - math.log(spread))
        self._set(search, front)
        return self

    @property
    def has_front(self) -> bool:
        """Whether one was found."""
        return bool(len(self.log_parameters))

    @property
    def train_inputs(self) -> tuple[Tensor]:
        return self.plain.train_inputs

    @property
    def train_targets(self) -> Tensor:
        if self._scattered is None:
            return self.plain.train_targets
        return self._middle + self._spread * self.at_sites[2, : len(self._runs)]

    @property
    def replicates(self) -> Replicates:
        return self.plain.replicates if self._scattered else super().replicates

    @property
    def outcome(self) -> Outcome:
        """How its runs scatter. :meta private:"""
        return self._scattered.outcome if self._scattered else OUTCOMES["normal"]

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """As for `Kriging`, along the tangent of the fit to all the runs."""
        if not self.has_front:
            return self.plain.leave_one_out()
        (_, whitener, pull), count = self._solved, len(self._runs)
        variance = 1 / whitener[:, :count].square().sum(0)
        mean = self.train_targets - self._spread * pull[:count] * variance
        return mean, self._spread**2 * variance

    def held_out_means(self) -> tuple[Tensor, ...]:
        """See `Scattered.held_out_means`. :meta private:"""
        assert self._scattered is not None
        belief = self._belief(self._scattered)
        return self._scattered.held_out_means(belief, self._scattered.fitted(belief).latent)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The nugget, and the noise of a run if it has any."""
        if not self.has_front:
            return self.plain.noise_variance(X)
        if self._scattered and self.outcome.name != "normal":
            return self._scattered.latent_noise(X, *self._marginals(X))
        return self.dispersion(X)

    def dispersion(self, X: Tensor) -> Tensor:
        """The factor on the variance that its `outcome` gives a run. :meta private:"""
        if self._scattered:
            return self._scattered.dispersion_at(X)
        known = self.at_sites[3, : len(self._runs)].median() if self.has_front else 0
        return X.new_zeros(X.shape[:-1]) + (NUGGET + known) * self._spread**2

    def run_variance(self, X: Tensor) -> Tensor:
        """That of one run, in the units of the results. :meta private:"""
        if self._scattered:
            return self._scattered.run_variance(X, *self._marginals(X))
        return self.noise_variance(X)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """As for `Kriging`."""
        if not self.has_front:
            return self.plain.covariance_with(points)
        there = self._place(points)

        def against(X: Tensor) -> tuple[Tensor, Tensor]:
            here = self._place(X)
            return (self._spread * here.spread).square(), self._between(here, there)

        return against

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """The distribution function at ``m x d`` points, which near the front is skewed."""
        if not self.has_front:
            mean, variance = self._marginals(X)
            return lambda values: ndtr((values - mean) / (variance + self.noise_variance(X)).sqrt())
        z = X.new_tensor(np.linspace(-_REACH, _REACH, _KNOTS))
        table = self._place(X).quantile(z[:, None]) + math.sqrt(self._nugget) * z[:, None]
        table = (self._middle + self._spread * table).T.contiguous()

        def below(values: Tensor) -> Tensor:
            values = values.expand(len(X)).unsqueeze(-1).contiguous()
            knot = torch.searchsorted(table, values).clamp(1, _KNOTS - 1)
            low, high = table.gather(1, knot - 1), table.gather(1, knot)
            return ndtr(z[knot - 1] + (z[1] - z[0]) * (values - low) / (high - low)).squeeze(-1)

        return below

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws with those distributions at ``m x d`` points, from ``count x m`` normals."""
        if not self.has_front:
            return gaussian_draws(self.plain, X, normals())
        covariance = self._covariance(X)
        sd = covariance.diagonal().sqrt()
        z = normals() @ stable_cholesky(covariance / sd / sd[:, None]).T
        return self._middle + self._spread * self._place(X).quantile(z)

    def _set(self, search: FrontSearch, front: Front | None, is_noisy: bool = False) -> None:
        self.plain, self._search, self._is_noisy = search.plain, search, is_noisy
        self._middle, self._spread = search.layout.middle, search.layout.spread
        rows = [front.rise, front.height, *search.layout.standard(front.sites)] if front else []
        self.register_buffer("at_sites", search.X.new_tensor(np.array(rows)))
        self.register_buffer(
            "log_parameters", search.X.new_tensor(front.parameters if front else [])
        )
        self._cache: _Solved | None = None
        self._scattered: Scattered | None = None
        if front and isinstance(runs := front.observed[0], Scattered):
            self._scattered = runs.learnt(runs.fitted(self._belief(runs)))

    def _loaded(self) -> None:
        self._cache = None

    @property
    def _main(self) -> Any:
        return self.plain

    @property
    def _nugget(self) -> float:
        """What a prediction of an exact output must allow for, if the spread is one."""
        return (
            NUGGET if self._is_noisy else self.dispersion(self._runs[:1]).item() / self._spread**2
        )

    @property
    def _solved(self) -> _Solved:
        if self._cache is None:
            X, (rise, height, value, noise) = self._search.X, self.at_sites
            slopes, offset = map(X.new_tensor, tangent(as_array(rise), as_array(height)))
            among = (self._priors(X, X) * slopes[:, None] * slopes[:, :, None]).sum(0)
            own = noise + NUGGET + self.log_parameters[4].exp() * slopes[2] ** 2
            root = stable_cholesky(among + own.diag())
            whitener = torch.linalg.solve_triangular(root, own.new_ones(len(X)).diag(), upper=False)
            self._cache = _Solved(slopes, whitener, whitener.T @ (whitener @ (value - offset)))
        return self._cache

    def _belief(self, runs: Scattered) -> Belief:
        (_, whitener, pull), (value, noise), count = self._solved, runs.sites, len(runs.X)
        variance = 1 / as_array(whitener[:, :count].square().sum(0))
        mean, least = value - self._spread * as_array(pull[:count]) * variance, NUGGET
        return Belief(mean, self._spread**2 * np.maximum(variance - noise / self._spread**2, least))

    def _priors(self, X: Tensor, others: Tensor) -> Tensor:
        """The three processes' covariances between two sets of points, first in the result."""
        search, sizes = self._search, self.log_parameters.exp()
        (base, rise, tilt, bend), a, b = sizes[:4], search.frame(X), search.frame(others)
        squares = (a.unsqueeze(-2) - b.unsqueeze(-3)).square() @ sizes[5:].view(2, -1).T ** -2
        smooth, curved = search.layout.family.radial(squares).unbind(-1)
        trend = search.terms(X) @ search.terms(others).mT
        height = tilt * (OFFSET + a @ b.mT) + bend * curved
        return torch.stack([LEVEL * trend + base * smooth, LEVEL + rise * smooth, height])

    def _place(self, X: Tensor) -> _Place:
        (of_base, of_rise, tilt, bend), search = self.log_parameters[:4].exp(), self._search
        flat, shape, solved = X.reshape(-1, X.shape[-1]), X.shape[:-1], self._solved
        links = self._priors(flat, search.X) * solved.slopes[:, None]
        base, rise, height = (links @ solved.pull).view(3, *shape)
        parts = (links @ solved.whitener.T).view(3, *shape, -1)
        share = torch.sigmoid(height)
        slope = rise * share * torch.sigmoid(-height)
        slopes = torch.stack([torch.ones_like(share), share - 0.5, slope])
        whitened = (slopes.unsqueeze(-1) * parts).sum(0)
        of_base = of_base + LEVEL * search.terms(X).square().sum(-1)
        of_height = tilt * (OFFSET + search.frame(X).square().sum(-1)) + bend
        prior = of_base + (LEVEL + of_rise) * slopes[1] ** 2 + of_height * slope**2
        sd = (prior - whitened.square().sum(-1)).clamp_min(NUGGET / 10).sqrt()
        doubt = (of_height - parts[2].square().sum(-1)).clamp_min(NUGGET).sqrt()
        wobble = torch.minimum(doubt, sd / slope.abs().clamp_min(1e-15))
        return _Place(X, slopes, whitened, base + rise * slopes[1], sd, rise, height, wobble)

    def _between(self, a: _Place, b: _Place) -> Tensor:
        """The tangent's correlations, with the spreads of the true distributions."""
        rows = a.slopes.unsqueeze(-1) * self._priors(a.X, b.X)
        prior = sum(row * slope.unsqueeze(-2) for row, slope in zip(rows, b.slopes, strict=True))
        left, right = (self._spread * place.spread / place.sd for place in (a, b))
        return left.unsqueeze(-1) * (prior - a.whitened @ b.whitened.mT) * right.unsqueeze(-2)

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if not self.has_front:
            return self.plain._marginals(X)
        here = self._place(X)
        return self._middle + self._spread * here.mean, (self._spread * here.spread).square()

    def _covariance(self, X: Tensor) -> Tensor:
        if not self.has_front:
            return self.plain._covariance(X)
        here = self._place(X)
        jitter = NUGGET / 10 * (self._spread * here.spread / here.sd).square()
        return self._between(here, here) + torch.diag_embed(jitter)

    def _portable(self) -> Plain:
        if not self.has_front:
            return pieces_part([portable(self.plain)] * 2, None, self._is_noisy)
        search, sizes, dim = self._search, self.log_parameters.exp(), self._runs.shape[-1]
        noise = constant_noise(self.dispersion(self._runs[:1]).item())
        terms = trend_terms(self.plain._trend, [0.0] * dim, [1.0] * dim)
        scales = zip(terms, search.origin.tolist(), search.size.tolist(), strict=True)
        return part(
            "Front",
            **search.frame.plain(),
            kernel=search.family,
            terms=[["divide", ["subtract", term, origin], size] for term, origin, size in scales],
            middle=self._middle,
            spread=self._spread,
            sizes=sizes[:5],
            lengths=sizes[5:].view(2, -1),
            runs=search.frame(search.X),
            run_terms=search.terms(search.X),
            noises=self.at_sites[3],
            slopes=self._solved.slopes,
            pull=self._solved.pull,
            level=LEVEL,
            offset=OFFSET,
            nugget=NUGGET,
            blur=self._nugget,
            run_noise=self._scattered.portable() if self._scattered else noise,
        )

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        before = self.at_sites
        super()._apply(fn)
        if self.at_sites is not before:
            self._search, self._cache = self._search.moved(self.at_sites), None
        return self
