"""BoTorch's own criteria, and their subclasses, as a study needs them.

They maximise by convention, but an option, an objective or a subclass may turn them round. So the
direction is read from a criterion once it is built, and if it is wrong the model is negated.
"""

import inspect
from collections.abc import Callable

import numpy as np
import torch
from botorch import acquisition
from botorch.acquisition import AcquisitionFunction, OneShotAcquisitionFunction
from botorch.optim import optimize_acqf
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

# These score the model's doubt, and ``maximize=False`` would have them seek the least of it.
_UNDIRECTED = (acquisition.PosteriorStandardDeviation, acquisition.qPosteriorStandardDeviation)
_ONE_SHOT_SEARCH = {
    "num_restarts": 4,
    "raw_samples": 64,
    "options": {"maxiter": 40},
    "retry_on_optimization_warning": False,
}


def is_borrowed(factory: object) -> bool:
    """Whether a class is, or inherits, a criterion of BoTorch's, and not just one of its bases."""
    return inspect.isclass(factory) and any(
        base.__module__.startswith("botorch.")
        and issubclass(base, AcquisitionFunction)
        and not inspect.isabstract(base)
        for base in factory.__mro__
    )


def has_direction(factory: object) -> bool:
    """Whether a borrowed criterion seeks an extreme of the output."""
    return not (inspect.isclass(factory) and issubclass(factory, _UNDIRECTED))


def objective_of(criterion: AcquisitionFunction, like: Tensor) -> Callable[[float], float]:
    """What a borrowed criterion makes of one value of the output. ``like`` is ``m x d`` points."""
    transform = getattr(criterion, "posterior_transform", None)
    objective = getattr(criterion, "objective", None)

    def value(output: float) -> float:
        Y, X = like.new_full((1, 1, 1, 1), output), like[None, :1]
        Y = Y if transform is None else transform.evaluate(Y, X=X).view_as(Y)
        return (Y if objective is None else objective(Y, X=X)).item()

    return value


def direction_of(criterion: AcquisitionFunction, like: Tensor) -> int:
    """1 for a criterion that seeks high outputs, -1 for low ones, and 0 if it seeks neither."""
    steps = np.diff(list(map(objective_of(criterion, like), range(-2, 3))))
    slope = all(steps >= 0) - all(steps <= 0)
    return slope if getattr(criterion, "maximize", True) else -slope


class OneShot(AcquisitionFunction):
    """A one-shot criterion, such as the knowledge gradient, as a function of the next point alone.

    It is maximised with its auxiliary points, which are then held. That is a lower bound on the
    criterion, and is exact at the maximum.
    """

    def __init__(self, criterion: OneShotAcquisitionFunction, bounds: Tensor) -> None:
        super().__init__(criterion.model)
        found, values = optimize_acqf(
            criterion, bounds, 1, return_best_only=False, return_full_tree=True, **_ONE_SHOT_SEARCH
        )
        found = found[values.argsort(descending=True)].detach()
        self.criterion, self._held = criterion, found[0, 1:]
        self.promising_points = criterion.extract_candidates(found)[:, 0]

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return self.criterion(torch.cat([X, self._held.expand(*X.shape[:-2], -1, -1)], dim=-2))
