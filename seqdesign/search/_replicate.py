"""Replicate or explore? Decide by playing the next few allocations forward.

A new point nearly always scores a little better than an old one beside it, so a greedy search
never replicates, and the model's cost grows with every run. Like Binois, Huang, Gramacy and
Ludkovski (2019), we compare paths some steps long. Here each path is a series of rank-one updates
of one small covariance matrix, so no path needs a search or a refit.
"""

from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from torch import Tensor

from seqdesign.criteria import LooksAhead
from seqdesign.models import covariance_with, noise_variance, pooled
from seqdesign.search._maximise import MANY_RUNS, score
from seqdesign.search._objective import as_tensor

_HORIZON = 8
_NEGLIGIBLE_NOISE = 0.1
_RIVALS = 64


@dataclass(frozen=True)
class Replication:
    """How freely a study replicates.

    Attributes:
        share_removed: A batch of replicates may remove about this share of its point's variance.
        largest_step: It has at most this share of the runs so far.
        worth_a_point: A new point must add this share of one step's gain to that of the whole path.
    """

    share_removed: float
    largest_step: float
    worth_a_point: float


def replicates_for(
    model: Model, point: np.ndarray, share: float, most: int, device: torch.device
) -> int:
    """How many runs remove ``share`` of the variance at ``point``."""
    X, model = as_tensor(point[None], device), pooled(model)
    with torch.no_grad():
        ratio = noise_variance(model, X) / model.posterior(X).variance.view(-1)
    ratio = ratio.nan_to_num(0).clamp_max(1e6).item()
    # Without pairs, strong noise can pass for a rough surface, which then is never replicated.
    return max(
        2 if ratio > _NEGLIGIBLE_NOISE else 1,
        min(int(ratio * share / (1 - share)), most),
    )


def best_site(
    criterion: AcquisitionFunction,
    model: Model,
    new: np.ndarray | None,
    sites: np.ndarray,
    calls: int,
    calls_left: int,
    device: torch.device,
    *,
    worth_a_point: float | None,
) -> int | None:
    """The row of ``sites`` to replicate, or None if the point ``new`` is the better place.

    A site wins if it scores higher. With ``worth_a_point``, it also wins when replicates alone
    would do nearly as much over the next steps of ``calls`` runs as with ``new`` among them.
    """
    if not len(sites):
        return None
    rows = np.arange(len(sites))
    if new is not None and len(sites) > MANY_RUNS:  # The best ones lie near the best new point.
        rows = np.square(sites - new).sum(axis=1).argsort(kind="stable")[: 4 * _RIVALS]
    scores = score(criterion, sites[rows] if new is None else np.vstack([sites[rows], new]), device)
    ranked = rows[np.argsort(-scores[: len(rows)], kind="stable")[:_RIVALS]]
    if new is None or scores[:-1].max() >= scores[-1]:
        return int(ranked[0])
    if worth_a_point is None:
        return None
    steps = min(_HORIZON, max(calls_left // calls, 1))
    points = as_tensor(np.vstack([new, sites[ranked]]), device)
    among, with_focus, noise = _covariances(criterion, pooled(model), points)
    exploring, _ = _path(among, with_focus, noise / calls, steps, first=0)
    replicating, first = _path(among[1:, 1:], with_focus[1:], noise[1:] / calls, steps)
    is_worth_it = sum(exploring) - sum(replicating) > worth_a_point * exploring[0]
    return None if is_worth_it else int(ranked[first])


@torch.no_grad()
def _covariances(criterion: AcquisitionFunction, model: Model, points: Tensor) -> list[np.ndarray]:
    """The covariances among ``points``, those with the focus, and the noise variances.

    The focus is where variance is to be lowered: where the criterion integrates, or else the first
    point.
    """
    lookahead = criterion.lookahead if isinstance(criterion, LooksAhead) else None
    focus = points[:1] if lookahead is None else lookahead.points
    _, covariance = covariance_with(model, torch.cat([points, focus]))(points)
    among, with_focus = covariance.split([len(points), len(focus)], dim=1)
    if lookahead is not None:
        with_focus = with_focus * lookahead.weights.view(-1, len(focus)).mean(0).sqrt()
    return [part.cpu().numpy() for part in (among, with_focus, noise_variance(model, points))]


def _path(
    among: np.ndarray,
    with_focus: np.ndarray,
    noise: np.ndarray,
    steps: int,
    first: int | None = None,
) -> tuple[list[float], int]:
    """The gains of greedy allocations, and the first one's row, which ``first`` may force."""
    gains: list[float] = []
    rows: list[int] = []
    for _ in range(steps):
        spread = np.maximum(among.diagonal(), 0) + noise + 1e-300
        gain = np.square(with_focus).sum(axis=1) / spread
        row = int(gain.argmax()) if rows or first is None else first
        gains.append(gain[row])
        rows.append(row)
        weights = among[:, row, None] / spread[row]
        among, with_focus = among - weights * among[row], with_focus - weights * with_focus[row]
    return gains, rows[0]
