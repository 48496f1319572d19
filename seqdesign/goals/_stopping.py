"""What the rules for stopping early share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign.quantities import Evidence
from seqdesign.search import maximise_criterion, score


def largest(
    criterion: AcquisitionFunction, evidence: Evidence, hints: np.ndarray | None = None
) -> tuple[np.ndarray | None, float]:
    """Where a criterion that is scored in logs is largest, and its value there, out of logs."""
    device, domain = evidence.emulator.device, evidence.space.domain
    taken = evidence.X[:0] if evidence.noisy else evidence.X
    try:
        point = maximise_criterion(
            criterion, domain, taken, evidence.step_rng(), device, hints=hints
        )
    except NotImplementedError:  # The model has no variance.
        return None, math.nan
    return point, 0.0 if point is None else math.exp(score(criterion, point[None], device).item())


def has_held(steps: Sequence[Evidence], patience: int, rule: Callable[[Evidence], bool]) -> bool:
    """Whether ``rule`` is true of each of the last steps, and none had a result still in doubt."""
    recent = (steps[k] for k in range(-1, -patience - 1, -1))
    return len(steps) >= patience and all(
        np.ptp(step.y) and not len(step.suspects) and rule(step) for step in recent
    )
