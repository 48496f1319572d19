"""Normal noise whose variance is learnt along with the mean, and may depend on the inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from seqdesign.models._batch import by_member, per_point
from seqdesign.models._dataset import Dataset
from seqdesign.models._device import may_skip
from seqdesign.models._likelihoods._likelihood import HeldOut, Likelihood
from seqdesign.models._likelihoods._noise_surface import NoiseSurface, Scatter
from seqdesign.models._likelihoods._ties import Ties, ties_among
from seqdesign.models._optimise import optimised
from seqdesign.models._portable import Plain
from seqdesign.models._posterior import Posterior
from seqdesign.models._process import Parameters, Process
from seqdesign.models._replicates import NEXT_TO_NONE, Replicates
from seqdesign.models._sites import Normal, Sites

# Replicates with so many degrees of freedom rule out a noise that is this many times theirs.
FEWEST_DOF, BEYOND_REPLICATES = 4, 100
# The mean change in the log variance at which the noise has settled.
_SETTLED = 0.1
# A known variance counts as much as one estimated from this many runs.
_KNOWN_DOF = 1000.0


@dataclass(frozen=True, eq=False, kw_only=True)
class HeteroscedasticLikelihood(Likelihood):
    """The site at each point is the mean of its runs (Ankenman, Nelson and Staum, 2010).

    The noise is learnt from the scatter within replicates and from the residuals of the means.

    Attributes:
        kind: As ``noise`` for `StochasticKriging`.
        least: The smallest variance that a run can have.
        scatter: What ``surface`` has last seen.
        has_settled: For each member of a batch, whether it is to be left as it is.
    """

    data: Dataset
    surface: NoiseSurface
    kind: str
    least: Tensor
    ties: Ties | None
    scatter: Scatter | None = None
    has_settled: Tensor | None = None
    is_fixed: ClassVar[bool] = False
    most_sweeps: ClassVar[int] = 6

    @classmethod
    def of(cls, data: Dataset, kind: str, categories: Mapping[int, int] | None) -> Self:
        """The likelihood of these runs, with a guess at the noise."""
        X, _, mean, scatter = points = data.replicates
        spread = scatter.sum(-1) / data.y.shape[-1] + mean.var(-1, correction=0)
        size = spread.where(spread > 0, mean[..., 0].square())
        least = 1e4 * torch.finfo(X.dtype).eps * size.where(size > 0, 1)
        surface = NoiseSurface.constant(X, (spread / 10).maximum(least), categories)
        sites, least, ties = Sites(mean, mean), per_point(least), ties_among(points)
        found = cls(X, sites, data=data, surface=surface, kind=kind, least=least, ties=ties)
        return found._started(surface)

    def updated(self, marginals: Normal) -> Self:
        scatter, is_run = self._about(marginals), self.data.replicates.count > 0
        if self.scatter and self.has_settled is not None:
            pairs = zip(self.scatter[1:], scatter[1:], strict=True)
            scatter = Scatter(self.X, *(old.where(self.has_settled, new) for old, new in pairs))
        surface = self.surface.given(scatter)
        change = (surface.median(self.X) / self.surface.median(self.X)).log().abs() * is_run
        has_settled = change.sum(-1, True) < _SETTLED * is_run.sum(-1, True)
        progress = {"has_settled": has_settled, "is_settled": may_skip(has_settled)}
        return self._with(surface, scatter=scatter, **progress)

    def learnt(self, marginals: Normal, restarts: int | None = None) -> Self:
        if self.data.variances is not None or restarts is None:
            return self
        return self._with(self.surface.fitted(self._about(marginals), restarts, self.kind))

    def initialised(self, process: Process, restarts: int) -> Self:
        """The noise of the replicates; or with few of those, a constant fitted to the means."""
        (X, count, mean, scatter), within = self.data.replicates, self._within()
        if within is not None and 2 * within.X.shape[-2] >= X.shape[-2]:
            return self._with(self.surface.fitted(within, restarts, self.kind))
        data = X, mean, 1 / count.clamp_min(NEXT_TO_NONE), False, self.present
        found, _ = optimised(process, *data, warm=False, restarts=restarts)
        # The means alone can take a wavy surface for noise, though replicates show next to none.
        level, dof = found.nugget * found.variance, (count - 1).clamp_min(0).sum(-1)
        is_capped = (dof >= FEWEST_DOF) & ~((count > 1) & (scatter == 0)).any(-1)
        level = level.minimum(BEYOND_REPLICATES * scatter.sum(-1) / dof).where(is_capped, level)
        return self._with(replace(self.surface, level=level.maximum(self.least.view_as(level))))

    def log_normaliser(self, marginals: Normal) -> Any:
        """The log density of the runs about their means, less the noise surface's penalty."""
        if self.data.variances is not None:
            return 0.0
        X, count, _, scatter = self.data.replicates
        within = Scatter(X, scatter, (count - 1).clamp_min(0))
        density = within.log_likelihood((self.sites.noise * count.clamp_min(1)).log())
        constant = (within.dof * math.log(2 * math.pi) + count.clamp_min(1).log()).sum(-1) / 2
        return (density - constant - self.surface.penalty()).cpu().numpy()

    @property
    def parameters(self) -> dict[str, Any]:
        return self.surface.parameters

    def restored(self, parameters: Parameters) -> Self:
        return self._started(self.surface.restored(parameters, self.kind != "constant"))

    @property
    def present(self) -> Tensor | None:
        return self.data.replicates.count > 0 if self.X.dim() > 2 else None

    @property
    def replicates(self) -> Replicates:
        return self.data.replicates

    def dispersion(self, X: Tensor, posterior: Posterior | None = None) -> Tensor:
        return self.surface.expected(X).clamp_min(self.least)

    def noise_variance(self, X: Tensor, posterior: Posterior) -> Tensor:
        if self.kind != "sample":
            return self.dispersion(X)
        (flat, restore), count = by_member(X, self.X.shape[:-2]), self.data.replicates.count
        is_at = (torch.cdist(flat.detach(), self.X, p=1) == 0) & (count > 1).unsqueeze(-2)
        own = (is_at * self._sample_variances().unsqueeze(-2)).sum(-1)
        return restore(own).where(restore(is_at.any(-1)), self.dispersion(X))

    def held_out(self, observed: Tensor, left_out: Normal) -> HeldOut:
        noise = self.dispersion(self.X) / self.data.replicates.count
        return HeldOut(observed, *left_out, noise)

    def portable(self, posterior: Posterior) -> Plain:
        samples = []
        if self.kind == "sample":
            rows = torch.column_stack([self.X, self._sample_variances()])
            samples = rows[self.data.replicates.count > 1].tolist()
        return self.surface.portable(self.least.item()) | {"samples": samples}

    def floored(self, deviance: Tensor, dof: Tensor) -> Scatter:
        """The scatter at its points, kept above zero, also where runs tie."""
        dof = dof.where(self.data.replicates.count > 0, NEXT_TO_NONE)
        deviance = deviance if self.ties is None else self.ties.floor(deviance, dof)
        return Scatter(self.X, deviance + self.least * dof, dof)

    def _started(self, surface: NoiseSurface) -> Self:
        """A copy whose sites follow from the parameters of ``surface`` and the replicates alone."""
        if (within := self._within()) is not None and within.X.shape == self.X.shape:
            surface = surface.given(within)
        return self._with(surface)

    def _with(self, surface: NoiseSurface, **progress: Any) -> Self:
        """A copy whose sites have the noise of ``surface``."""
        (X, count, mean, _), noise = self.data.replicates, self.data.known_noise
        progress = {"is_settled": noise is not None, "has_settled": None} | progress
        if noise is None:
            variance = surface.median(X)
            if self.kind == "sample":
                variance = self._sample_variances().where(count > 1, variance)
            noise = variance.clamp_min(self.least) / count.clamp_min(NEXT_TO_NONE)
        return replace(self, sites=Sites(mean, noise), surface=surface, **progress)

    def _within(self) -> Scatter | None:
        """What is known of the noise without a model of the mean."""
        X, count, _, scatter = self.data.replicates
        if (known := self.data.known_noise) is not None:
            of_one_row = (known * count.clamp_min(NEXT_TO_NONE)).clamp_min(self.least)
            dof = (count.sign() * _KNOWN_DOF).clamp_min(NEXT_TO_NONE)
            return Scatter(X, of_one_row * dof, dof)
        [rows] = torch.where((count != 1).reshape(-1, count.shape[-1]).all(0))
        _, deviance, dof = self.floored(scatter, count - 1)
        return Scatter(X[..., rows, :], deviance[..., rows], dof[..., rows]) if len(rows) else None

    def _about(self, marginals: Normal) -> Scatter:
        """The scatter about the fitted mean. A residual counts only as far as it was not fitted."""
        _, count, mean, scatter = self.data.replicates
        unfitted = (1 - marginals.variance / self.sites.noise).clamp_min(1e-6)
        return self.floored(
            scatter + count * (mean - marginals.mean).square(), count - 1 + unfitted
        )

    def _sample_variances(self) -> Tensor:
        _, count, _, scatter = self.data.replicates
        _, deviance, dof = self.floored(scatter, (count - 1).clamp_min(1))
        return deviance / dof
