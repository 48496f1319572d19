"""A user's options for BoTorch's own search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import BotorchError
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError, unknown, whole_number
from seqdesign.search._climb import climb_as_botorch
from seqdesign.search._objective import Objective
from seqdesign.space import Domain

_USUAL = {"num_restarts": 10, "raw_samples": 512}
# The other arguments of ``optimize_acqf`` follow from the study's space and its batch.
_KNOWN = (
    *_USUAL,
    "options",
    "timeout_sec",
    "gen_candidates",
    "ic_generator",
    "retry_on_optimization_warning",
)


def checked_options(given: Any) -> dict[str, Any]:
    """Arguments for ``optimize_acqf``, with the usual ones filled in."""
    if not isinstance(given, Mapping) or not isinstance(given.get("options") or {}, Mapping):
        raise InputError(
            'optimizer_options must be a mapping, such as {"num_restarts": 20, "options": '
            f'{{"maxiter": 50}}}}, not {given!r}.'
        )
    for name in given.keys() - {*_KNOWN}:
        raise InputError(
            f"optimizer_options: {unknown('option', name, _KNOWN)} Those of the ascent itself, "
            'such as maxiter, go under "options".'
        )
    options = {**given, **{n: whole_number(n, given.get(n, usual)) for n, usual in _USUAL.items()}}
    if options["num_restarts"] > options["raw_samples"]:
        raise InputError(
            f"optimizer_options: the {options['num_restarts']} restarts are picked from "
            f"{options['raw_samples']} raw_samples. Raise raw_samples, or lower num_restarts."
        )
    return options


def try_options(
    model: Model, domain: Domain, device: torch.device, options: Mapping[str, Any]
) -> None:
    """Run BoTorch's search once with ``options``, and refuse them if it fails.

    The search climbs a slope, not the study's criterion. On a criterion that happens to be flat
    the ascent would stop before its first step, and so before it had read all of its options.
    """
    if options.keys() <= _USUAL.keys():
        return
    slope, rng = Objective(_Slope(model)), np.random.default_rng(0)
    try:
        climb_as_botorch(slope, domain, rng, device, options)
    except (TypeError, ValueError, BotorchError) as error:
        raise InputError(f"BoTorch's search fails with these optimizer_options: {error}") from error


class _Slope(AcquisitionFunction):
    """A criterion that rises steadily with every input."""

    def forward(self, X: Tensor) -> Tensor:
        return X.sum(dim=(-2, -1))
