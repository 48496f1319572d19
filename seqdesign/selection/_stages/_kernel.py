"""Choose the kernel: how smooth it is, whether its inputs are warped, and whether it has ridges."""

from collections.abc import Iterator

import numpy as np

from seqdesign.models import fit_of
from seqdesign.selection import _policy as policy
from seqdesign.selection._stages._stage import Stage, log_evidence, log_likelihood
from seqdesign.selection._surface import Candidate
from seqdesign.selection._task import Task


def kernels_for(task: Task) -> list[str]:
    """The smoothest kernel that may be tried, the usual one, and a rough one."""
    is_radial = _may_be_radial(task) and task.results.X.shape[-1] >= policy.RADIAL_INPUTS
    smoothest, usual, rough = ("radial-" * is_radial + name for name in policy.KERNELS_TRIED)
    # Under the Gaussian, noisy runs far from an optimum would decide where it seems to be.
    seeks_noisy_optimum = task.config.noisy and task.target.quantile in (0, 1)
    return [usual if seeks_noisy_optimum else smoothest, usual, rough]


def is_poorly_predicted(candidate: Candidate) -> bool:
    """Whether runs that are left out are missed by enough to try a dearer model."""
    return bool(np.abs(candidate.left_out[1]).mean() > policy.WELL_PREDICTED)


def _may_be_radial(task: Task) -> bool:
    return task.config.may_be_radial and task.results.derivatives is None


def _kernels(best: Candidate) -> Iterator[Candidate]:
    """The smoothest kernel and the usual one; and the rough one, unless they favour the first."""
    if "kernel" in best.task.config.to_choose:
        *first, rough = kernels_for(best.task)
        smoothest, usual = (best if k == best.spec.kernel else best.varied(kernel=k) for k in first)
        yield from (smoothest, usual)
        if log_likelihood(usual) >= log_likelihood(smoothest):
            yield usual.varied(kernel=rough)


def _of_gaussian(candidate: Candidate) -> float:
    if not str(candidate.spec.kernel).endswith("gaussian"):
        return 0.0
    leverage = fit.leverage() if (fit := fit_of(candidate.model)) else 1.0
    return policy.GAUSSIAN_PENALTY * (1 - policy.NOISE_DISCOUNT * (1 - leverage**2))


def _warped(best: Candidate) -> Iterator[Candidate]:
    count, dim = best.task.results.X.shape
    is_radial = str(best.spec.kernel).startswith("radial")
    fewest = policy.WARP_RUNS_PER_INPUT * dim + policy.WARP_FURTHER_RUNS
    if "warp" in best.task.config.to_choose and not is_radial and count >= fewest:
        yield best.varied(warm=True, warp=True)


def _of_warp(candidate: Candidate) -> float:
    return candidate.spec.warp * (policy.WARP_PENALTY + candidate.task.results.X.shape[-1])


def _ridge(best: Candidate) -> Iterator[Candidate]:
    """The fit of the ridge kernel, if there are runs enough and the others predict poorly."""
    task, (count, dim) = best.task, best.task.results.X.shape
    is_in_use = task.previous and task.previous.spec.kernel == "ridge"
    is_smoothest = best.spec.kernel == kernels_for(task)[0] and not is_in_use
    fewest = policy.RIDGE_RUNS_PER_INPUT * dim * (1 + is_smoothest)
    is_enough = dim >= policy.RIDGE_INPUTS and count >= fewest
    if _may_be_radial(task) and is_enough and (is_in_use or is_poorly_predicted(best)):
        start = best.with_checkpoint(parameters=task.start) if is_in_use else best
        yield start.varied(warm=True, kernel="ridge", warp=False)


KERNEL = Stage(_kernels, log_likelihood, _of_gaussian)
WARP = Stage(_warped, log_likelihood, _of_warp)
RIDGE = Stage(
    _ridge, log_evidence, lambda each: policy.CHANGE_PENALTY * (each.spec.kernel == "ridge")
)
