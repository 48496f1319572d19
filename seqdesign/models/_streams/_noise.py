"""The noise of runs that share random streams (Pearce, Poloczek and Branke, 2022).

A run's noise is its point's standard deviation times the sum of three effects: its stream's offset,
a part of its stream that varies smoothly over the inputs, and a part of its own. Streams are
independent, so each is solved for alone. Together they make one site at each point, and the sites'
errors are correlated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._cholesky import stable_cholesky
from seqdesign.models._device import HoldsTensors
from seqdesign.models._kernels import FAMILIES
from seqdesign.models._replicates import rows_among
from seqdesign.models._sites import Sites


class StreamBlock(NamedTuple):
    """``s`` streams of about ``n`` runs each, padded by runs of no weight."""

    numbers: np.ndarray  # s
    site: Tensor  # s x n
    value: Tensor  # s x n
    weight: Tensor  # s x n: one over a run's standard deviation


@dataclass(frozen=True, eq=False)
class StreamNoise(HoldsTensors):
    """Runs at the ``m x d`` points ``X``.

    Attributes:
        site: For each run, the row of its point. ``value``, ``sd`` and ``stream`` are by run too.
        parameters: The logs of the three effects' variances, and of the smooth one's lengths.
    """

    X: Tensor
    site: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    stream: np.ndarray
    categories: Sequence[int]
    parameters: Tensor

    @property
    def shared(self) -> float:
        """The share of a run's variance that belongs to its stream."""
        return float(self.parameters[:3].softmax(0)[:2].sum())

    def with_runs(self, X: Tensor, sd: np.ndarray, stream: np.ndarray) -> Self:
        """A copy that has these runs too, with a value of zero. New points go after the others."""
        is_new = torch.cdist(X, self.X, p=1).amin(1) > 1e-9
        sites = torch.cat([self.X, X[is_new].unique(dim=0)])
        old = self.site, self.value, self.sd, self.stream
        site, value, sd, stream = map(np.append, old, (rows_among(sites, X), 0 * sd, sd, stream))
        return replace(self, X=sites, site=site, value=value, sd=sd, stream=stream)

    def merged(self) -> tuple[Sites, Tensor]:
        """One site for each point, by generalised least squares, and the log density of the rest.

        Autograd can follow both from ``parameters``.
        """
        size, centre = len(self.X), float(self.value.mean())
        precision, weighted = self.X.new_zeros(size * size), self.X.new_zeros(size)
        misfit = self.X.new_zeros(())
        for block, root in self._roots():
            inverse = torch.cholesky_inverse(root) * block.weight[:, None] * block.weight[..., None]
            solved = (inverse @ (block.value - centre)[..., None])[..., 0]
            cells = block.site[..., None] * size + block.site[:, None]
            precision = precision.index_add(0, cells.view(-1), inverse.reshape(-1))
            weighted = weighted.index_add(0, block.site.view(-1), solved.view(-1))
            volume = 2 * root.diagonal(0, 1, 2).log().sum()
            misfit = misfit + (solved * (block.value - centre)).sum() + volume
        scale = precision.view(size, size).diagonal().rsqrt()
        root = stable_cholesky(precision.view(size, size) * scale * scale[:, None])
        covariance = torch.cholesky_inverse(root) * scale * scale[:, None]
        value, own = covariance @ weighted, covariance.diagonal()
        log_density = (value @ weighted - misfit) / 2 - (root.diagonal() / scale).log().sum()
        return Sites(value + centre, own, covariance - own.diag()), log_density

    def outlook(self, points: Tensor, sd: Tensor, streams: np.ndarray) -> tuple[Tensor, Tensor]:
        """What runs at ``q x d`` points, with deviations ``sd``, would show on ``s`` streams.

        Less what its stream's runs foretell, each observes the mean at its point, minus
        ``s x q x m`` weights times the means at the sites, with an ``s x q x q`` noise.
        """
        across, (q, m) = self.between(points, self.X), (len(points), len(self.X))
        own = self.between(points, points) + self.parameters[2].exp() * torch.diag(1 + 0 * sd)
        # A stream that has no runs yet foretells nothing.
        weights, noise = own.new_zeros(len(streams), q, m), own.repeat(len(streams), 1, 1)
        for block, root in self._roots():
            asked, rows = np.nonzero(streams[:, None] == block.numbers)
            site, weight = block.site[rows], block.weight[rows]
            links = (across[:, site] * (weight > 0)).permute(1, 2, 0)
            solved = torch.cholesky_solve(links, root[rows])
            noise[asked] = own - links.mT @ solved
            on_runs = (solved * weight[..., None] * sd).mT
            weights[asked] = weights[asked].scatter_add(2, site[:, None].expand(-1, q, -1), on_runs)
        return weights, noise * sd * sd[:, None]

    def between(self, a: Tensor, b: Tensor) -> Tensor:
        """The covariance of one stream's effects at two sets of points.

        The smooth part has kinks where events change their order, so it is only Matérn 3/2.
        """
        squares = (a.unsqueeze(-2) - b).square()
        offset, smooth, _, *lengths = self.parameters.exp()
        squares[..., self.categories] = (squares[..., self.categories] > 1e-12).to(squares)
        return offset + smooth * FAMILIES["matern32"].radial(squares @ torch.stack(lengths) ** -2)

    def _roots(self) -> Iterator[tuple[StreamBlock, Tensor]]:
        among = self.between(self.X, self.X)
        for block in self._blocks:
            is_run = block.weight > 0
            matrix = among[block.site[..., None], block.site[:, None]]
            own = torch.diag_embed(torch.where(is_run, self.parameters[2].exp(), 1))
            yield block, stable_cholesky(matrix * is_run[:, None] * is_run[..., None] + own)

    @cached_property
    def _blocks(self) -> list[StreamBlock]:
        """Streams whose lengths are within a factor of two are solved together."""
        order = np.argsort(self.stream, kind="stable")
        numbers, first, counts = np.unique(
            self.stream[order], return_index=True, return_counts=True
        )
        kinds, found = np.ceil(np.log2(counts)), []
        for rows in (kinds == kind for kind in np.unique(kinds)):
            places = np.arange(counts[rows].max())
            is_run = places < counts[rows, None]
            runs = order[first[rows, None] + places * is_run]
            site = torch.as_tensor(self.site[runs], device=self.X.device)
            values = map(self.X.new_tensor, (self.value[runs], is_run / self.sd[runs]))
            found.append(StreamBlock(numbers[rows], site, *values))
        return found
