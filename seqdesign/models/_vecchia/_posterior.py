"""Predictions from each point's nearest runs, and how their errors go together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._device import HoldsTensors
from seqdesign.models._kernels._frame import Frame
from seqdesign.models._linearised import as_array
from seqdesign.models._portable import Plain, part
from seqdesign.models._sites import Normal
from seqdesign.models._vecchia._basis import SparseSurface
from seqdesign.models._vecchia._local import LocalKriging, Near

# In judging how rough an exact output is near a point, the whole counts as this share.
_WHOLE = 0.05
_BLOCK = 2048


class Errors(NamedTuple):
    """The errors at ``... x m`` points: a part that is alike within reach, and a shared one."""

    scaled: Tensor
    variance: Tensor
    reach: Tensor
    loadings: Tensor

    @property
    def total(self) -> Tensor:
        return self.variance + self.loadings.square().sum(-1)

    def covariance(self, other: "Errors") -> Tensor:
        """The local part's correlation is that of Paciorek and Schervish (2006)."""
        mine, theirs = self.reach.unsqueeze(-1), other.reach.unsqueeze(-2)
        mode = "donot_use_mm_for_euclid_dist"
        squares = torch.cdist(self.scaled, other.scaled, compute_mode=mode).square()
        overlap = (2 * (mine * theirs).sqrt() / (mine + theirs)).log() * self.scaled.shape[-1] / 2
        alike = (overlap - squares / (mine + theirs)).clamp_min(-300).exp()
        sizes = self.variance.sqrt().unsqueeze(-1) * other.variance.sqrt().unsqueeze(-2)
        return sizes * alike + self.loadings @ other.loadings.mT


@dataclass(frozen=True, eq=False)
class VecchiaPosterior(HoldsTensors):
    """Local kriging of the sites' values about their ``centre``, or about a smooth surface.

    Attributes:
        first: For a noisy output, the surface whose residuals ``local`` holds.
        latest: That surface with all the sites since.
    """

    X: Tensor
    y: Tensor
    frame: Frame
    centre: float
    local: LocalKriging
    first: SparseSurface | None = None
    latest: SparseSurface | None = None
    inflation: float = 1.0

    @property
    def nugget_variance(self) -> Tensor:
        return self.y.new_tensor(self.local.process.noise_factor * self.inflation)

    def marginals(self, X: Tensor) -> Normal:
        found = map(self._predict, X.flatten(0, -2).split(_BLOCK))
        means, variances = zip(*((mean, errors.total) for mean, errors in found), strict=True)
        return Normal(*(torch.cat(blocks).view(X.shape[:-1]) for blocks in (means, variances)))

    def covariance(self, X: Tensor) -> Tensor:
        errors = self._predict(X)[1]
        return errors.covariance(errors) + torch.diag_embed(1e-10 * errors.total)

    def against(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        fixed = self._predict(points)[1]

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            errors = self._predict(X)[1]
            return errors.total, errors.covariance(fixed)

        return moments

    @torch.no_grad()
    def leave_one_out(self, runs: int | None = None, neighbours: int | None = None) -> Normal:
        """The moments of the first so many sites, or of all, each given the others.

        A noisy model's inflation is left out.
        """
        local, y, noise = self.local, self.y[:runs], self.local.noise[:runs]
        if len(local.y) < 2:
            return Normal(y, local.process.variance + noise)
        near = local.without_themselves(len(y), neighbours)
        blocks = zip(*(v.split(_BLOCK) for v in (local.points[:runs], *near)), strict=True)
        found = (self._combined(points, Near(*rest)) for points, *rest in blocks)
        rows = [(mean, own, loadings.square().sum(-1)) for mean, own, loadings in found]
        mean, own, shared = map(torch.cat, zip(*rows, strict=True))
        own = own + noise
        # The smooth surface has seen each run, and has followed it by this share.
        unfitted = 1 - (shared / own).clamp_max(0.9)
        variance = (own + shared / unfitted) * (1 if self.first else self.inflation)
        return Normal(y - (y - mean) / unfitted, variance)

    def extended(self, X: Tensor, y: Tensor, noise: Tensor) -> Self:
        """The posterior with further sites at ``q x d`` points."""
        points, centred = self.frame(X), y - self.centre
        noise = noise if self.first else noise / self.inflation
        residual = centred - self.first.mean(points) if self.first else centred
        return replace(
            self,
            X=torch.cat([self.X, X]),
            y=torch.cat([self.y, y]),
            local=self.local.extended(points, residual, noise),
            latest=self.latest and self.latest.extended(points, centred, noise),
        )

    def portable(self) -> Plain:
        """The posterior as plain values, for an exported model."""
        local, first, latest, surface = self.local, self.first, self.latest, None
        if first is not None and latest is not None:
            surface = part(
                "Surface",
                **first.process._asdict() | {"lengths": np.array(first.process.lengths)},
                knots=first.knots,
                usual=first._usual,
                first=first.weights[:, 0],
                latest=latest.weights[:, 0],
                triangle=as_array(latest._root)[np.tril_indices(len(first.knots))],
            )
        return part(
            "Neighbours",
            **self.frame.plain(),
            kernel=local.process.kernel,
            lengths=np.array(local.process.lengths),
            variance=local.process.variance,
            mean=self.centre,
            count=min(local.neighbours, len(local.y)),
            whole=_WHOLE,
            inflation=self.inflation / (1 if surface else 1 + _WHOLE),
            surface=surface,
            runs=local._scaled,
            results=local.y,
            diagonal=local._diagonal,
        )

    def _predict(self, X: Tensor) -> tuple[Tensor, Errors]:
        points, shape = self.frame(X).flatten(0, -2), X.shape[:-1]
        near = self.local.at(points)
        mean, variance, loadings = self._combined(points, near)
        variance, loadings = self.inflation * variance, self.inflation**0.5 * loadings
        errors = self.local.process.scaled(points), variance, near.reach, loadings
        return mean.view(shape), Errors(*(v.reshape(*shape, *v.shape[1:]) for v in errors))

    def _combined(self, points: Tensor, near: Near) -> tuple[Tensor, Tensor, Tensor]:
        """Before inflation: the mean, its local variance, and the loadings of its shared error."""
        mean, variance = self.centre + near.mean, near.share * self.local.process.variance
        first, latest = self.first, self.latest
        if first is None or latest is None:
            # Far from every run, the nearest ones say nothing of the roughness.
            roughness = torch.lerp(near.misfit, near.misfit.clamp_min(1), near.share)
            return mean, variance * (roughness + _WHOLE) / (1 + _WHOLE), points[:, :0]
        # As far as the neighbours carry the mean, they also mend the smooth surface's error.
        (loadings, beyond), left = latest.errors(points), 1 - near.weight
        smooth = first.mean(points)
        if latest is not first:
            smooth = smooth.lerp(latest.mean(points), left)
        return mean + smooth, variance + left.square() * beyond, left.unsqueeze(-1) * loadings
