"""The noise of runs that share random streams (Pearce, Poloczek and Branke, 2022).

A run's noise is its point's standard deviation times the sum of three effects: its stream's offset,
a part of its stream that varies smoothly over the inputs, and a part of its own. Streams are
independent, so each is solved for alone. Together they make one site at each point, and the sites'
errors are correlated.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._factor import Factor, smallest_nugget, stable_cholesky
from seqdesign.models._process import Process


class Block(NamedTuple):
    """``s`` streams of about ``n`` runs each, padded by runs of no weight."""

    numbers: np.ndarray  # s
    site: Tensor  # s x n
    value: Tensor  # s x n
    weight: Tensor  # s x n: one over a run's standard deviation


class Merged(NamedTuple):
    """What the runs say of the mean at each point, and the log density of the rest of them."""

    value: Tensor
    covariance: Tensor
    log_density: Tensor

    def factor(self, process: Process, X: Tensor) -> Factor:
        """``process``, given these sites."""
        own = self.covariance.diagonal()
        nugget = process.variance * smallest_nugget(len(X), X.dtype)
        return Factor(process, X, self.value, own + nugget, shared=self.covariance - own.diag())


class Outlook(NamedTuple):
    """Further runs at ``q`` points, on each stream and last on a new one.

    Less what its stream's runs foretell, each observes the mean at its point minus ``weights``
    times the means at the sites, with ``noise``.
    """

    numbers: np.ndarray  # s
    weights: Tensor  # (s + 1) x q x m
    noise: Tensor  # (s + 1) x q x q
    foretold: Tensor  # (s + 1) x q: the same weights on the results themselves


@dataclass(frozen=True, eq=False)
class StreamNoise:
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

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def shared(self) -> float:
        """The share of a run's variance that belongs to its stream."""
        return float(self.parameters[:3].softmax(0)[:2].sum())

    def moved(self, move: Callable[[Tensor], Tensor]) -> Self:
        return replace(self, X=move(self.X), parameters=move(self.parameters))

    def with_runs(self, X: Tensor, value: np.ndarray, sd: np.ndarray, stream: np.ndarray) -> Self:
        """The same and these. New points go after the others."""
        is_new = torch.cdist(X, self.X, p=1).amin(1) > 1e-9
        sites = torch.cat([self.X, X[is_new].unique(dim=0)])
        old = self.site, self.value, self.sd, self.stream
        site, value, sd, stream = map(np.append, old, (nearest(X, sites), value, sd, stream))
        return replace(self, X=sites, site=site, value=value, sd=sd, stream=stream)

    def merged(self, parameters: Tensor | None = None) -> Merged:
        """By generalised least squares. Autograd can follow it from other ``parameters``."""
        size, centre = len(self.X), float(self.value.mean())
        precision, pull = self.X.new_zeros(size * size), self.X.new_zeros(size)
        misfit = self.X.new_zeros(())
        for block, root in self._roots(self.parameters if parameters is None else parameters):
            inverse = torch.cholesky_inverse(root) * block.weight[:, None] * block.weight[..., None]
            pulled = (inverse @ (block.value - centre)[..., None])[..., 0]
            cells = block.site[..., None] * size + block.site[:, None]
            precision = precision.index_add(0, cells.view(-1), inverse.reshape(-1))
            pull = pull.index_add(0, block.site.view(-1), pulled.view(-1))
            volume = 2 * root.diagonal(0, 1, 2).log().sum()
            misfit = misfit + (pulled * (block.value - centre)).sum() + volume
        scale = precision.view(size, size).diagonal().rsqrt()
        root = stable_cholesky(precision.view(size, size) * scale * scale[:, None])
        covariance = torch.cholesky_inverse(root) * scale * scale[:, None]
        value, volume = covariance @ pull, 2 * (root.diagonal() / scale).log().sum()
        return Merged(value + centre, covariance, -(misfit - value @ pull + volume) / 2)

    def outlook(self, points: Tensor, sd: Tensor) -> Outlook:
        """For runs at ``q x d`` points, whose standard deviations are ``sd``."""
        across, (q, m) = self.between(points, self.X), (len(points), len(self.X))
        own = self.between(points, points) + self.parameters[2].exp() * torch.diag(1 + 0 * sd)
        weights, noises, foretold = [], [], []
        for block, root in self._roots(self.parameters):
            links = (across[:, block.site] * (block.weight > 0)).permute(1, 2, 0)
            solved = torch.cholesky_solve(links, root)
            noises.append(own - links.mT @ solved)
            on_runs = (solved * block.weight[..., None] * sd).mT
            foretold.append((on_runs * block.value[:, None]).sum(-1))
            rows = block.site[:, None].expand(-1, q, -1)
            weights.append(own.new_zeros(len(root), q, m).scatter_add(2, rows, on_runs))
        return Outlook(
            np.concatenate([block.numbers for block in self._blocks]),
            torch.cat([*weights, own.new_zeros(1, q, m)]),
            torch.cat([*noises, own[None]]) * sd * sd[:, None],
            torch.cat([*foretold, own.new_zeros(1, q)]),
        )

    def between(self, a: Tensor, b: Tensor) -> Tensor:
        """The covariance of one stream's effects at two sets of points."""
        return _shared(self._squares(a, b), self.parameters)

    def _squares(self, a: Tensor, b: Tensor) -> Tensor:
        squares = (a.unsqueeze(-2) - b).square()
        is_category = squares.new_tensor([k in self.categories for k in range(a.shape[-1])]).bool()
        return torch.where(is_category, (squares > 1e-12).to(squares), squares)

    @cached_property
    def _among(self) -> Tensor:
        return self._squares(self.X, self.X)

    def _roots(self, parameters: Tensor) -> Iterator[tuple[Block, Tensor]]:
        among = _shared(self._among, parameters)
        for block in self._blocks:
            is_run = block.weight > 0
            matrix = among[block.site[..., None], block.site[:, None]]
            own = torch.diag_embed(torch.where(is_run, parameters[2].exp(), 1))
            yield block, stable_cholesky(matrix * is_run[:, None] * is_run[..., None] + own)

    @cached_property
    def _blocks(self) -> list[Block]:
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
            found.append(Block(numbers[rows], site, *values))
        return found


def nearest(X: Tensor, sites: Tensor) -> np.ndarray:
    """The row of ``sites`` for each point."""
    return torch.cat([torch.cdist(x, sites, p=1).argmin(1) for x in X.split(4096)]).cpu().numpy()


def _shared(squares: Tensor, parameters: Tensor) -> Tensor:
    """A stream's part has kinks where events change their order, so it is only Matérn 3/2."""
    gap = math.sqrt(3) * (squares @ (-2 * parameters[3:]).exp() + 1e-30).sqrt()
    return parameters[0].exp() + parameters[1].exp() * (1 + gap) * (-gap).exp()
