"""Predictions from each point's nearest runs, and how their errors go together."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels._families import decayed
from seqdesign.models._kernels._frame import Frame
from seqdesign.models._linearised import as_array
from seqdesign.models._portable import Plain, part
from seqdesign.models._posterior import Posterior, in_blocks, scaled
from seqdesign.models._sites import Normal
from seqdesign.models._vecchia._local import LocalKriging, Near
from seqdesign.models._vecchia._sparse import SparseSurface

# In judging how rough an exact output is near a point, the whole counts as this share.
_WHOLE = 0.05


class _Errors(NamedTuple):
    """A projection, whose errors have a ``local`` variance and ``loadings`` on shared ones.

    Attributes:
        points: In length scales. Local errors are alike within a squared distance of ``reach``.
    """

    mean: Tensor
    variance: Tensor
    jitter: Tensor
    points: Tensor
    local: Tensor
    reach: Tensor
    loadings: Tensor


@dataclass(frozen=True, eq=False)
class VecchiaPosterior(Posterior):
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
    def nugget_variance(self) -> Tensor:  # type: ignore[override]
        return self.y.new_tensor(self.local.process.noise_factor * self.inflation)

    @torch.no_grad()
    def leave_one_out(self, runs: int | None = None, neighbours: int | None = None) -> Normal:
        """The moments of the first so many sites, or of all, each given the others.

        A noisy model's inflation is left out.
        """
        local, y, noise = self.local, self.y[:runs], self.local.noise[:runs]
        if len(local.y) < 2:
            return Normal(y, local.process.variance + noise)

        def moments(points: Tensor, near: Tensor) -> tuple[Tensor, ...]:
            mean, own, loadings = self._combined(points, Near(*near.T))
            return mean, own, loadings.square().sum(-1)

        near = torch.column_stack(local.without_themselves(len(y), neighbours))
        mean, own, shared = in_blocks(moments, self.rows, local.points[:runs], near)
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
                usual=first.usual_unexplained,
                first=first.weights[:, 0],
                latest=latest.weights[:, 0],
                triangle=as_array(latest.precision_root)[np.tril_indices(len(first.knots))],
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
            runs=local.in_lengths,
            results=local.y,
            diagonal=local.diagonal,
        )

    def project(self, X: Tensor) -> _Errors:
        points = self.frame(X).flatten(0, -2)
        near = self.local.at(points)
        mean, local, loadings = self._combined(points, near)
        local, loadings = self.inflation * local, self.inflation**0.5 * loadings
        variance, points = local + loadings.square().sum(-1), self.local.process.scaled(points)
        parts = mean, variance, 1e-10 * variance, points, local, near.reach, loadings
        return _Errors(*(part.unflatten(0, X.shape[:-1]) for part in parts))

    def between(self, a: _Errors, b: _Errors) -> Tensor:
        """The local errors' correlation is that of Paciorek and Schervish (2006)."""
        mine, theirs = a.reach.unsqueeze(-1), b.reach.unsqueeze(-2)
        gaps = torch.cdist(a.points, b.points, compute_mode="donot_use_mm_for_euclid_dist")
        overlap = (2 * (mine * theirs).sqrt() / (mine + theirs)).log() * a.points.shape[-1] / 2
        alike = decayed(gaps.square() / (mine + theirs) - overlap)
        return scaled(a.local.sqrt(), alike, b.local.sqrt()) + a.loadings @ b.loadings.mT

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
