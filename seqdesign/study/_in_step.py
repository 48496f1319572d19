"""Score the criteria of studies that run in lockstep as one criterion on a batch of models."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction, AnalyticAcquisitionFunction
from torch import Tensor

from seqdesign.criteria import HasLogForm, HasPromisingPoints
from seqdesign.models import Stacked, stacking_kind, together

Suppliers = Mapping[str, Callable[[], Any]]

# How many points, over all the studies, are scored at a time: on a CPU, and on another device.
_BLOCK, _ON_A_DEVICE = 256, 32_768
_CHECKED_POINTS = 4


class InStep(AnalyticAcquisitionFunction):
    """One study's ``criterion``, whose scores are worked out with those of the other studies.

    Args:
        build: Makes the criterion from suppliers of its arguments.
        suppliers: Those that made this one.
        kind: Equal for the studies that share ``build``, and whose models can be stacked.
    """

    def __init__(
        self,
        criterion: AcquisitionFunction,
        build: Callable[[Suppliers], Any],
        suppliers: Suppliers,
        kind: Hashable,
    ) -> None:
        super().__init__(criterion.model)
        self.criterion, self.build, self.suppliers, self._kind = criterion, build, suppliers, kind
        self.batch: _Batch | None = None
        if isinstance(criterion, HasPromisingPoints):
            self.promising_points = criterion.promising_points
        if isinstance(criterion, HasLogForm):
            self.log_forward = partial(self._scores, "log_forward")

    def forward(self, X: Tensor) -> Tensor:
        return self._scores("__call__", X)

    def _scores(self, method: str, X: Tensor) -> Tensor:
        if X.requires_grad or X.dim() != 3 or X.shape[1] != 1:
            return getattr(self.criterion, method)(X)
        rank = len(self.model.train_targets) + 0.5  # After the fits of this many runs.
        return together(rank, (self._kind, method), (self, X), partial(_score_all, method))


def in_step(
    criterion: AcquisitionFunction, spec: Any, build: Callable[..., Any], suppliers: Suppliers
) -> AcquisitionFunction:
    """``criterion`` as an `InStep`, if its model can be stacked with others."""
    kind = stacking_kind(criterion.model)
    if kind is None or not isinstance(criterion, AnalyticAcquisitionFunction):
        return criterion
    return InStep(criterion, build, suppliers, (kind, spec.factory, repr(spec.options)))


class _Batch(NamedTuple):
    """Studies by their place in the batch; and their criterion, or None if it takes no batch."""

    places: dict[int, int]
    criterion: Any


@torch.no_grad()
def _score_all(method: str, requests: list[tuple[InStep, Tensor]]) -> Sequence[Tensor]:
    batch = requests[0][0].batch
    is_shared = all(member.batch is batch for member, _ in requests)
    # Studies whose climbs have ended still take their place, until they are the most.
    if (
        batch is None
        or not is_shared
        or (batch.criterion and 2 * len(requests) < len(batch.places))
    ):
        batch = _joined(method, requests)
    if batch.criterion is None:
        return [getattr(member.criterion, method)(X) for member, X in requests]
    return _scored(batch, method, requests)


def _joined(method: str, requests: list[tuple[InStep, Tensor]]) -> _Batch:
    """A criterion need not be written for batches, so it is used only if it gives the same."""
    members = [member for member, _ in requests]
    batch = _Batch({id(member): k for k, member in enumerate(members)}, None)
    names = members[0].suppliers
    trial = [(member, X[:_CHECKED_POINTS]) for member, X in (requests[0], requests[-1])]
    with suppress(Exception):
        if len(members) > 2:
            joint = members[0].build({name: partial(_stacked, members, name) for name in names})
            found = _scored(batch._replace(criterion=joint), method, trial)
            own = [getattr(member.criterion, method)(X) for member, X in trial]
            if all(map(_agree, found, own)):
                batch = batch._replace(criterion=joint)
    for member in members:
        member.batch = batch
    return batch


def _scored(batch: _Batch, method: str, requests: list[tuple[InStep, Tensor]]) -> list[Tensor]:
    like, size = requests[0][1], len(batch.places)
    points = like.new_full((max(len(X) for _, X in requests), size, *like.shape[1:]), 0.5)
    for member, X in requests:
        points[: len(X), batch.places[id(member)]] = X
    rows = max((_BLOCK if like.device.type == "cpu" else _ON_A_DEVICE) // size, 4)
    scores = torch.cat([getattr(batch.criterion, method)(block) for block in points.split(rows)])
    return [scores[: len(X), batch.places[id(member)]] for member, X in requests]


def _stacked(members: list[InStep], name: str) -> Any:
    """An argument of the criterion, with a first dimension for the studies if they differ in it."""
    values = [member.suppliers[name]() for member in members]
    if name == "model":
        return Stacked(values)
    if isinstance(values[0], Tensor):
        return values[0] if name == "bounds" else torch.stack(values)
    if all(value == values[0] for value in values):
        return values[0]
    return members[0].model.train_targets.new_tensor(values)


def _agree(found: Tensor, own: Tensor) -> bool:
    size = own.nan_to_num(0, 0, 0).abs().max().item()
    return found.shape == own.shape and torch.allclose(found, own, rtol=1e-2, atol=1e-3 * size)
