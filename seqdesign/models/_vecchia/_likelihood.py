"""Fit a process to very many runs, by the likelihood of some blocks of neighbouring ones.

The blocks are taken to be independent, which is the plainest of Vecchia's approximations. Each is
about as large as the neighbourhood that a prediction uses. The neighbours are nearest in length
scales, and are found again as those are learnt (Katzfuss, Guinness and Lawrence, 2022).
"""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from seqdesign.models._descent import Local
from seqdesign.models._device import Values
from seqdesign.models._kernels import Radial, Setting
from seqdesign.models._linearised import as_array
from seqdesign.models._optimise import optimised
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._trend import Trend
from seqdesign.models._vecchia._radial import RADIAL_KERNELS, RadialProcess

_BLOCK_SIZE = 100
# How many blocks each round of a fit sums. A few thousand runs fix the parameters as all would.
_FIRST_BLOCKS, _MAIN_BLOCKS, _LAST_BLOCKS = 8, 24, 80
# The first round looks at no more than this many runs, so that its blocks reach far.
_FIRST_RUNS = 1000
# The variance of the noise, as a multiple of that of the process: at first, and at most. From a
# stronger start, a process could shorten its length scales until it passed for the noise.
_FIRST_NOISE, _MOST_NOISE = 10.0, 100.0
# Many runs can show that a process is weaker still.
_MORE_FOR_EACH_BLOCK = 10.0


class Sample(NamedTuple):
    """Runs in a random order, about a mean of zero.

    Attributes:
        noise: Their noise variances if ``is_known``; else the pattern of those, or None if exact.
    """

    points: Tensor
    y: Tensor
    noise: Tensor | None = None
    is_known: bool = False

    def among(self, rows: slice | np.ndarray) -> "Sample":
        """The sample of these runs."""
        noise = None if self.noise is None else self.noise[rows]
        return Sample(self.points[rows], self.y[rows], noise, self.is_known)

    def blocks(self, process: RadialProcess, most: int) -> "Sample":
        """A batch of blocks, each of one run and the nearest of those before it.

        Those of early runs reach far, and those of late ones show the detail.
        """
        scaled, size = as_array(process.scaled(self.points)), min(_BLOCK_SIZE, len(self.y))
        ends = np.linspace(len(scaled), size, min(most, len(scaled) // size)).astype(int)
        distances = (cdist(scaled[end - 1, None], scaled[:end])[0] for end in ends)
        return self.among(np.array([each.argpartition(size - 1)[:size] for each in distances]))


class BlockLikelihood(ProfileLikelihood):
    """The likelihood of a batch of independent blocks, which share all the parameters.

    The blocks are members of the batch, whose outputs' scale and misfit are pooled.
    """

    def __init__(self, *data: Any) -> None:
        super().__init__(*data)
        self.unit = self.unit[:1]
        if not self.interpolates:  # So few runs cannot rule out a process that is this weak.
            most = max(_MOST_NOISE, _MORE_FOR_EACH_BLOCK * len(self._X))
            self.prior.high[-1] = math.log(most / self._pattern.mean())

    def evaluate(self, points: Values, members: Values, *, slope: bool) -> Local:
        total, blocks = Local(*self.prior.penalty(points), 0 * points[:, 0]), len(self._X)
        for k, point in enumerate(points):
            each = Local(*(np.zeros((blocks, *part.shape[1:])) for part in total))
            self._add(each, np.tile(point, (blocks, 1)), np.arange(blocks), slope)
            for whole, parts in zip(total, each, strict=True):
                whole[k] += parts.sum(0)
        return total._replace(profiled=total.profiled / blocks)

    def _misfit(self, residuals: Tensor, rows: Values) -> tuple[Values, Values]:
        misfit, dof = super()._misfit(residuals, [0])
        return misfit.mean(keepdims=True), dof

    def _mean(self, values: Tensor) -> Tensor:
        return values.mean().expand(len(values), 1, 1)


def first_guess(sample: Sample, kernel: str | None) -> RadialProcess:
    """The process from which a fit starts."""
    dim, variance = sample.points.shape[1], sample.y.square().mean().item() or 1.0
    ratio = 1e-6 if sample.noise is None else _FIRST_NOISE
    if sample.is_known:  # The ratio is then one over the process's variance.
        ratio = 1 / variance
    return RadialProcess(kernel or "matern52", [0.3 * math.sqrt(dim)] * dim, variance, ratio)


def maximise(
    sample: Sample, start: RadialProcess, compares_kernels: bool = False, is_warm: bool = False
) -> RadialProcess:
    """The likeliest process. Unless the start ``is_warm``, a few runs improve it first."""
    if not is_warm:
        start, _ = _likeliest(sample.among(slice(_FIRST_RUNS)).blocks(start, _FIRST_BLOCKS), start)
    blocks = sample.blocks(start, _MAIN_BLOCKS)
    # From afar, detail looks like a nugget, so there are fresh starts at the scale of these blocks.
    # Under noise, those could take the noise itself for detail.
    best, _ = found = _likeliest(blocks, start, restarts=int(sample.noise is None))
    if compares_kernels:
        others = (_likeliest(blocks, other) for other in _with_other_kernels(best))
        best, _ = max(found, *others, key=itemgetter(1))
    if compares_kernels or len(sample.y) > _MAIN_BLOCKS * _BLOCK_SIZE:
        best, _ = _likeliest(sample.blocks(best, _LAST_BLOCKS), best)
    return best


def _with_other_kernels(process: RadialProcess) -> Iterator[RadialProcess]:
    """A start for each other kernel. A smoother one fits the same runs with shorter lengths."""
    for steps, kernel in enumerate(RADIAL_KERNELS, -RADIAL_KERNELS.index(process.kernel)):
        if steps:
            lengths = [0.6**steps * length for length in process.lengths]
            yield process._replace(kernel=kernel, lengths=lengths)


def _likeliest(
    blocks: Sample, start: RadialProcess, restarts: int = 0
) -> tuple[RadialProcess, float]:
    """The likeliest process with the kernel of ``start``, and its log likelihood."""
    # About their own origins, the blocks' distances keep their digits.
    X = blocks.points - blocks.points[:, :1]
    # Starts and bounds follow the size of the first block, which is among the smallest.
    process = Process(
        Radial(start.kernel, 0, Setting(X[0])),
        X.new_tensor(start.lengths).log(),
        X.new_tensor(start.variance),
        Trend(kept=X.new_zeros(1, dtype=torch.bool)),  # It has no terms: the mean is zero.
        nugget=X.new_tensor(start.ratio),
    )
    found, reached = optimised(
        process, X, *blocks[1:], warm=True, restarts=restarts, kind=BlockLikelihood
    )
    variance = found.variance.item()
    ratio = 1 / variance if blocks.is_known else float(found.nugget)
    return RadialProcess(start.kernel, found.theta.exp().tolist(), variance, ratio), float(reached)
