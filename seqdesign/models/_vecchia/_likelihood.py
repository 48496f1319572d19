"""Vecchia's (1988) likelihood: each run given its nearest among those before it.

The neighbours are nearest in length scales, and are found again as those are learnt (Katzfuss,
Guinness and Lawrence, 2022). The terms' gradient and Fisher information are Guinness's (2021).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models._cholesky import smallest_nugget, stable_cholesky
from seqdesign.models._descent import Local, Pace, descend
from seqdesign.models._hyperprior import NUGGET_PENALTY
from seqdesign.models._kernels import FAMILIES, squared_distances
from seqdesign.models._linearised import as_array
from seqdesign.models._vecchia._local import blocks_of, nearest, tree_of
from seqdesign.models._vecchia._radial import RADIAL_KERNELS, RadialProcess

NEIGHBOURS = 30

# How many terms each round of a fit sums. A few thousand fix the parameters as well as all would.
_FIRST_TERMS, _MAIN_TERMS, _LAST_TERMS = 500, 1500, 6000
# The first round looks at no more than this many runs.
_FIRST_RUNS = 1000
# Runs are searched for neighbours in blocks, each this many times the runs before it.
_GROWTH = 1.25
_LENGTHS = math.log(1e-4), math.log(1e3)
# Under noise, a few thousand terms miss weak effects that all the runs would show. So no input is
# taken to be idle, and no process to be this many times as variable as the runs.
_LONGEST_IF_NOISY, _MOST_VARIANCE = math.log(6), 30
# The precision of a weak prior on the log length scales, which keeps idle inputs determined.
_PRIOR = 0.05


class Sample(NamedTuple):
    """Runs in a random order, about a mean of zero.

    Attributes:
        noise: Their noise variances if ``is_known``; else the pattern of those, or None if exact.
    """

    points: Tensor
    y: Tensor
    noise: Tensor | None = None
    is_known: bool = False

    def leading(self, count: int) -> "Sample":
        """The sample of the first ``count`` runs."""
        noise = None if self.noise is None else self.noise[:count]
        return Sample(self.points[:count], self.y[:count], noise, self.is_known)


def first_guess(sample: Sample, kernel: str | None) -> RadialProcess:
    """The process from which a fit starts."""
    dim, spread = sample.points.shape[1], sample.y.square().mean().item() or 1.0
    ratio = 1e-6 if sample.noise is None else 1 / spread if sample.is_known else 1.0
    return RadialProcess(kernel or "matern52", [0.3 * math.sqrt(dim)] * dim, spread, ratio)


def maximise(
    sample: Sample, start: RadialProcess, compares_kernels: bool = False, is_warm: bool = False
) -> RadialProcess:
    """The likeliest process. Unless the start ``is_warm``, a few runs improve it first."""
    if len(sample.y) < 2 or not sample.y.any():
        return start
    if not is_warm:
        start, _ = VecchiaLikelihood(sample.leading(_FIRST_RUNS), start, _FIRST_TERMS).climb(start)
    likelihood = VecchiaLikelihood(sample, start, _MAIN_TERMS)
    best, loss = likelihood.climb(start)
    if compares_kernels:
        best = _with_likeliest_kernel(likelihood, best, loss)
    if compares_kernels or len(sample.y) > 2 * _MAIN_TERMS:
        best, _ = VecchiaLikelihood(sample, best, _LAST_TERMS).climb(best)
    return best


def likeliest_scale(sample: Sample, start: RadialProcess) -> RadialProcess:
    """``start``, with shorter lengths if those are likelier. From afar, detail looks like noise."""

    def loss(process: RadialProcess) -> float:
        point = np.log([*process.lengths, process.ratio])
        likelihood = VecchiaLikelihood(sample, process, _MAIN_TERMS)
        return likelihood.evaluate(start.kernel, point).loss[0]

    others = (start._replace(lengths=[v / k for v in start.lengths]) for k in (1, 3, 9, 27))
    return min(others, key=loss) if len(sample.y) > 2 * NEIGHBOURS and sample.y.any() else start


def _with_likeliest_kernel(
    likelihood: "VecchiaLikelihood", best: RadialProcess, least: float
) -> RadialProcess:
    """Step through smoother kernels, or else rougher ones, for as long as the loss falls."""
    first = RADIAL_KERNELS.index(best.kernel)
    for kernels in (RADIAL_KERNELS[first + 1 :], RADIAL_KERNELS[:first][::-1]):
        for kernel in kernels:
            # A smoother kernel fits the same runs with shorter lengths.
            factor = 0.6 ** (RADIAL_KERNELS.index(kernel) - RADIAL_KERNELS.index(best.kernel))
            lengths = [factor * length for length in best.lengths]
            found, loss = likelihood.climb(best._replace(kernel=kernel, lengths=lengths))
            if loss >= least:
                break
            best, least = found, loss
        if best.kernel != RADIAL_KERNELS[first]:
            break
    return best


class VecchiaLikelihood:
    """Up to ``terms`` of the runs, each given its nearest earlier ones under ``process``.

    A point holds the log length scales, and then the log ratio.
    """

    def __init__(self, sample: Sample, process: RadialProcess, terms: int) -> None:
        sets = _conditioning_sets(as_array(process.scaled(sample.points)), terms)
        rows = torch.as_tensor(sets, device=sample.y.device)
        self._offsets = sample.points[rows] - sample.points[rows[:, -1:]]
        self._y, self._sample = sample.y[rows], sample
        self._pattern = torch.ones_like(self._y) if sample.noise is None else sample.noise[rows]
        self._floor = smallest_nugget(rows.shape[1], torch.float64)

    def climb(self, start: RadialProcess) -> tuple[RadialProcess, float]:
        """The likeliest process with the kernel of ``start``, and its loss."""
        dim, sample = len(start.lengths), self._sample
        lengths, ratios = _LENGTHS, np.log([self._floor, 1.0])
        if sample.noise is not None:  # The runs cannot rule out a process that is weaker still.
            ratios = np.log([1e-10, max(len(sample.y) / 10, 100)]) - math.log(sample.noise.mean())
            lengths = lengths[0], _LONGEST_IF_NOISY
            if sample.is_known:
                least = -math.log(_MOST_VARIANCE * sample.y.square().mean())
                ratios[0] = min(max(ratios[0], least), ratios[1])
        low, high = np.array([lengths] * dim + [ratios]).T
        first = np.log([*start.lengths, max(start.ratio, 1e-300)]).clip(low, high)
        pace = Pace(steps=25, radius=1.5, tolerance=0.02 + 1e-4 * len(self._y), first=0.5)
        [point], [loss], [variance] = descend(
            lambda points, _: self.evaluate(start.kernel, points[0]), first[None], (low, high), pace
        )
        *scales, ratio = np.exp(point).tolist()
        return RadialProcess(start.kernel, scales, float(variance), ratio), loss

    def evaluate(self, kernel: str, point: np.ndarray) -> Local:
        """Minus the log likelihood, with the variance profiled out or tied to known noise."""
        count, size = self._y.shape
        parts = (
            v.split(blocks_of(size, v.device)) for v in (self._offsets, self._y, self._pattern)
        )
        sums = [self._sums(kernel, point, *block) for block in zip(*parts, strict=True)]
        totals = (as_array(torch.stack(each).sum(0)) for each in zip(*sums, strict=True))
        volume, misfit, by_volume, by_misfit, information = totals
        is_known = self._sample.is_known
        variance = math.exp(-point[-1]) if is_known else max(misfit / count, 1e-300)
        loss = volume + (count * math.log(variance) + misfit / variance) / 2
        gradient = (by_volume + by_misfit / variance) / 2
        if is_known:  # Raising the ratio also lowers the variance.
            last = np.eye(len(point))[-1]
            gradient += last * (misfit / variance - count) / 2
            cross = np.outer(last, by_volume - count * last / 2) / 2
            information = information - cross - cross.T
        else:
            information = information - np.outer(by_volume, by_volume) / (2 * count)
        precision = np.append(np.full(len(point) - 1, _PRIOR), 0)
        if self._sample.noise is None:
            loss, gradient[-1] = loss + NUGGET_PENALTY * point[-1], gradient[-1] + NUGGET_PENALTY
        loss, gradient = loss + precision @ point**2 / 2, gradient + precision * point
        found = loss, gradient, information + np.diag(precision), variance
        return Local(*(np.array([part]) for part in found))

    def _sums(
        self, kernel: str, point: np.ndarray, offsets: Tensor, y: Tensor, pattern: Tensor
    ) -> tuple[Tensor, ...]:
        """For a block of terms: the log volume and misfit, their gradients, and the information."""
        z, noise = offsets * offsets.new_tensor(np.exp(-point[:-1])), math.exp(point[-1]) * pattern
        matrix, slope = FAMILIES[kernel].radial_with_slope(squared_distances(z, z))
        matrix.diagonal(0, 1, 2).copy_(1 + noise + self._floor * (self._sample.noise is not None))
        slope.diagonal(0, 1, 2).zero_()
        root, last = stable_cholesky(matrix), torch.zeros_like(y).unsqueeze(-1)
        last[:, -1] = 1
        # These weights turn a set's outputs into the standardised error of its last run.
        weights, squares = solve_triangular(root.mT, last, upper=True), z.square()
        products = slope @ torch.cat([weights, weights * z, weights * squares], dim=-1)
        plain, linear, quadratic = products.split([1, z.shape[-1], z.shape[-1]], dim=-1)
        moved = [squares * plain - 2 * z * linear + quadratic, noise.unsqueeze(-1) * weights]
        solved = solve_triangular(root, torch.cat([*moved, y.unsqueeze(-1)], dim=-1), upper=False)
        u, white = solved[..., :-1], solved[..., -1:]
        error, ends, flat = white[:, -1], u[:, -1], u.flatten(0, 1)
        by_misfit = (error * (error * ends - 2 * (white * u).sum(1))).sum(0)
        information = flat.T @ flat - ends.T @ ends / 2
        return (
            root[:, -1, -1].log().sum(),
            error.square().sum(),
            ends.sum(0),
            by_misfit,
            information,
        )


def _conditioning_sets(points: np.ndarray, terms: int) -> np.ndarray:
    """For evenly spaced runs: the rows of their neighbours, and then their own."""
    count = min(NEIGHBOURS, len(points) // 2)
    chosen = np.unique(np.linspace(count, len(points) - 1, terms).round().astype(int))
    edges = [count]
    while edges[-1] < len(points):
        edges.append(math.ceil(_GROWTH * edges[-1]))
    blocks = [(start, chosen[(start <= chosen) & (chosen < end)]) for start, end in pairwise(edges)]
    found = [nearest(tree_of(points[:start]), points[rows], count) for start, rows in blocks]
    return np.column_stack([np.vstack(found), chosen])
