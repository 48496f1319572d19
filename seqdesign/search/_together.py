"""BoTorch's search for a batch of models at once, on their device.

The starts are picked as ``initialize_q_batch`` picks them. SciPy's ascent runs on the host, so our
own takes its place. Points are ``... x members x q x d``.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from seqdesign.models import Local, Pace, descend
from seqdesign.search._climb import JOINT_STEPS, RADIUS
from seqdesign.search._objective import FIRST_STEP, Objective
from seqdesign.space import SAME_POINT, Domain, shifted_sobol

# So many points of each member are scored at a time.
_BLOCK = 16


def maximise_each(
    criterion: AcquisitionFunction,
    domain: Domain,
    taken: Tensor,
    rngs: Sequence[np.random.Generator],
    options: Mapping[str, Any],
    may_repeat: bool,
) -> Tensor:
    """Each member's best ``1 x d`` point. ``taken`` holds its ``n x d`` runs."""
    objective = Objective(criterion)
    if domain.listed is not None:
        points = taken.new_tensor(domain.listed)[:, None, None].expand(-1, len(taken), -1, -1)
    else:
        starts = _starts(objective, taken, rngs, options)
        steps = (options.get("options") or {}).get(
            "maxiter", min(4 + 4 * domain.dim, 16 + 2 * domain.dim)
        )
        runs = taken.movedim(1, 0).unsqueeze(-2)[: None if may_repeat else 0]
        points = torch.cat([runs, _ascended(objective, starts, steps), starts])
    scores = _scores(objective, points)
    if not may_repeat:
        scores = scores.nan_to_num().masked_fill(_is_taken(points, taken), -torch.inf)
    return points.take_along_dim(scores.argmax(0).view(1, -1, 1, 1), 0)[0]


def improve_each(
    criterion: AcquisitionFunction, points: Tensor, taken: Tensor, options: Mapping[str, Any]
) -> Tensor:
    """`improve_batch` for each member's ``q x d`` points."""
    steps = (options.get("options") or {}).get("maxiter", JOINT_STEPS)
    [moved] = _ascended(Objective(criterion), points[None], steps)
    repeats = (torch.cdist(moved, moved, p=torch.inf) < SAME_POINT).sum((1, 2)) > moved.shape[1]
    is_spoilt = repeats | _is_taken(moved.movedim(1, 0).unsqueeze(-2), taken).any(0)
    return torch.where(is_spoilt.view(-1, 1, 1), points, moved)


def _starts(
    objective: Objective,
    like: Tensor,
    rngs: Sequence[np.random.Generator],
    options: Mapping[str, Any],
) -> Tensor:
    """The best of a sample, and others with chances that grow with their standardised scores."""
    size, dim = options["raw_samples"], like.shape[-1]
    sample = like.new_tensor(np.stack([shifted_sobol(dim, size, rng) for rng in rngs], 1))
    luck = like.new_tensor(np.stack([rng.gumbel(size=size) for rng in rngs], 1))
    scores = _scores(objective, sample.unsqueeze(-2))
    priority = luck + ((scores - scores.mean(0)) / scores.std(0)).nan_to_num(0, 0, 0)
    priority.scatter_(0, scores.argmax(0, keepdim=True), torch.inf)
    rows = priority.topk(options["num_restarts"], dim=0).indices
    return sample.take_along_dim(rows.unsqueeze(-1), 0).unsqueeze(-2)


def _ascended(objective: Objective, starts: Tensor, steps: int) -> Tensor:
    """Every start takes the same number of steps, so the host never waits to see which are done."""

    def evaluate(points: Tensor, rows: Tensor) -> Local:
        values, gradient = objective.traced(points.view(starts.shape))
        return Local(-values.reshape(-1), -gradient.nan_to_num(0, 0, 0).reshape(points.shape))

    pace = Pace(steps, RADIUS, tolerance=0, first=FIRST_STEP, sifts=())
    return descend(evaluate, starts.flatten(0, 1).flatten(1), (0, 1), pace)[0].view(starts.shape)


@torch.no_grad()
def _scores(objective: Objective, points: Tensor) -> Tensor:
    return objective.checked(torch.cat([objective.raw(block) for block in points.split(_BLOCK)]))


def _is_taken(points: Tensor, taken: Tensor) -> Tensor:
    gaps = (
        torch.cdist(b[..., 0, :].movedim(0, 1), taken, p=torch.inf) for b in points.split(_BLOCK)
    )
    return torch.cat([gap.amin(-1).T < SAME_POINT for gap in gaps])
