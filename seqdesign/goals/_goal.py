"""All that a study asks of a goal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.analysis import Function
from seqdesign.goals._evidence import Evidence

Supplier = Callable[[Evidence], Any]

_INTEGRATION_POINTS = 1024


class Goal(ABC):
    """A question about a simulator. Its methods are for the study, not for users."""

    kind: ClassVar[str]
    output: str | None

    def __post_init__(self) -> None:
        if self.output is not None and (not isinstance(self.output, str) or not self.output):
            raise InputError(f"output must be the name of an output, not {self.output!r}.")

    @abstractmethod
    def _default_criterion(self, noisy: bool) -> tuple[str, dict[str, Any]]:
        """The name and options of the criterion to use unless the user names another."""

    @abstractmethod
    def _estimate(self, evidence: Evidence) -> Any:
        """The answer: a frozen dataclass whose ``summary`` is a sentence."""

    @abstractmethod
    def _score(self, evidence: Evidence, truth: Function) -> Any:
        """How far the answer is from that of ``truth``, a function on the unit cube."""

    @abstractmethod
    def _progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        """Measures of convergence at one step, by name."""

    def _stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        """Why to stop before the budget is spent. ``steps`` are rebuilt only when indexed."""
        return None

    def _is_lost(self, evidence: Evidence) -> bool:
        """Whether the model has seen nothing of what is sought, and so may be sure and wrong."""
        return False

    def _caveat(self, evidence: Evidence) -> str | None:
        """What the user should know before trusting the answer."""
        return None

    def _identity(self) -> dict[str, Any]:
        """The plain values that must stay the same for a stored study to go on."""
        return {"kind": self.kind}

    def _targets(self) -> dict[str | None, Sequence[float]]:
        """The outputs to model, main one first, each with the levels its transform must map."""
        return {self.output: ()}

    def _suppliers(self) -> dict[str, Supplier]:
        """The constructor arguments that a criterion may name."""
        return {
            "model": lambda e: e.emulator.model,
            "bounds": lambda e: e.emulator.tensor(np.outer([0, 1], np.ones(e.space.dim))),
            "X_baseline": lambda e: e.emulator.tensor(np.unique(e.X, axis=0)),
            "integration_points": lambda e: e.emulator.tensor(_integration_points(e)),
            "weights": self._weight_tensor,
        }

    def _weights(self, evidence: Evidence, points: np.ndarray) -> np.ndarray | None:
        """How much each integration point matters to the question; None if all alike."""
        return None

    def _weight_tensor(self, evidence: Evidence) -> Tensor | None:
        weights = self._weights(evidence, _integration_points(evidence))
        return None if weights is None else evidence.emulator.tensor(weights)


def _integration_points(evidence: Evidence) -> np.ndarray:
    # New points at each step, so that no gap between them is neglected for good.
    rng = np.random.default_rng([evidence.seed, len(evidence.y)])
    return evidence.space._domain.sample(min(256 * evidence.space.dim, _INTEGRATION_POINTS), rng)
