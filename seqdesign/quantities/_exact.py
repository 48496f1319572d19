"""The emulator of a formula of inputs alone, which needs no runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from seqdesign.models import Exact
from seqdesign.quantities._emulator import Emulator
from seqdesign.selection import OutputScale
from seqdesign.space import Formulas, Space

_SAMPLE = 256


@dataclass(frozen=True, kw_only=True)
class ExactEmulator(Emulator):
    """An emulator that answers with a formula's own value, to the last bit."""

    function: Callable[[np.ndarray], np.ndarray]
    is_exact = True
    statistic = "value"

    def median(self, points: np.ndarray) -> np.ndarray:
        return self.function(points)

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.tile(self.mean(points), (count, 1))


def exact_emulator(formulas: Formulas, name: str, space: Space, device: torch.device) -> Emulator:
    """The emulator of the formula ``name``, which must be of inputs alone."""

    def leaf(each: str) -> Any:
        is_fixed = each not in space.varying
        return float(space.inputs[each].low) if is_fixed else ["given", space.axis(each)]

    function = partial(formulas.at, name)
    sample = space.domain.sample(_SAMPLE, np.random.default_rng(0))
    scale = OutputScale.of(function(sample), "none")
    term = ["divide", ["subtract", formulas.term(name, leaf), scale.centre], scale.spread]
    X = torch.tensor(sample, device=device)
    model = Exact(lambda unit: scale.to_model(function(unit)), term, X)
    return ExactEmulator(model, scale, device, function=function)
