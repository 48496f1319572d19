"""A known function of the inputs, which needs no runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from seqdesign.models import Exact
from seqdesign.quantities._output import Output
from seqdesign.quantities._quantity import Prediction
from seqdesign.selection import OutputScale
from seqdesign.space import Formulas, Space

_SAMPLE = 256


class Formula(Output):
    """A ``function`` of unit points of ``space``, whose values it gives to the last bit.

    Args:
        values: Some of the function's, which set the scale.
        term: The function as plain values, if it is to be exported.
    """

    is_exact = True

    def __init__(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        space: Space,
        values: np.ndarray,
        device: torch.device,
        term: Any = None,
    ) -> None:
        scale = OutputScale.of(values, "none")
        term = ["divide", ["subtract", term, scale.centre], scale.spread]
        like = torch.zeros(1, space.dim, dtype=torch.float64, device=device)
        super().__init__(Exact(lambda x: scale.to_model(function(x)), term, like), scale, device)
        self._function, self.statistic = function, "value"

    @classmethod
    def named(cls, name: str, formulas: Formulas, space: Space, device: torch.device) -> "Formula":
        """One of a study's ``formulas``, which must be of inputs alone."""

        def leaf(each: str) -> Any:
            is_fixed = each not in space.varying
            return float(space.inputs[each].low) if is_fixed else ["given", space.axis(each)]

        function = partial(formulas.at, name)
        values = function(space.domain.sample(_SAMPLE, np.random.default_rng(0)))
        return cls(function, space, values, device, formulas.term(name, leaf))

    def median(self, points: np.ndarray) -> np.ndarray:
        return self._function(points)

    def predict(self, points: np.ndarray) -> Prediction:
        value = self.median(points)
        return Prediction(value, np.zeros(len(points)), value, value)

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.tile(self.mean(points), (count, 1))
