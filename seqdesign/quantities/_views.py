"""The ways from the inputs of runs to the fewer inputs that a goal asks about."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.quantities._environment import Refinement
from seqdesign.quantities._evidence import Evidence
from seqdesign.quantities._fidelity import AtFidelity
from seqdesign.quantities._moments_over import MeanOver
from seqdesign.quantities._quantity import Quantity
from seqdesign.quantities._single_runs import quantile_of
from seqdesign.space import Environment, Space

# An answer checks its rule at the designs of so many of the last runs, and at as many others.
_CHECKED = 4
# The sizes of the samples that it is checked against.
_SIZES = (512, 2048, 8192)


@dataclass(frozen=True)
class TopFidelity:
    """A `View` of ``space``, in which the fidelity in ``column`` is fixed at its last value."""

    space: Space
    column: int

    def quantities(
        self, quantities: Mapping[str, Quantity], evidence: Evidence
    ) -> dict[str, Quantity]:
        return {name: q.alone or AtFidelity(q, self.column) for name, q in quantities.items()}

    def evidence(self, evidence: Evidence) -> Evidence:
        quantities = self.quantities(evidence.emulators, evidence)
        X, is_top = self.projected(evidence.X), self.is_top(evidence.X)
        return replace(
            evidence,
            space=self.space,
            X=X,
            outputs={n: np.where(is_top, y, quantities[n](X)) for n, y in evidence.outputs.items()},
            emulators=quantities,
            selectors=(),
            failed=self.projected(evidence.failed[self.is_top(evidence.failed)]),
        )

    def projected(self, points: np.ndarray) -> np.ndarray:
        return np.delete(points, self.column, axis=-1)

    def usual(self, points: np.ndarray) -> np.ndarray:
        return np.insert(points, self.column, 1.0, axis=-1)

    def is_top(self, points: np.ndarray) -> np.ndarray:
        """Whether each point of a run is at the highest fidelity."""
        return np.abs(points[..., self.column] - 1) < 1e-9


@dataclass(frozen=True)
class Controls:
    """A `View` of the chosen inputs: each output's mean, or the main one's ``quantile``."""

    environment: Environment
    quantile: float | None = None
    sizes: tuple[int, ...] = _SIZES

    def quantities(
        self, quantities: Mapping[str, Quantity], evidence: Evidence
    ) -> dict[str, Quantity]:
        refinement = self.refinement(evidence)
        found: dict[str, Quantity] = {
            name: MeanOver(quantity, self.environment, refinement=refinement)
            for name, quantity in quantities.items()
        }
        if self.quantile is not None and evidence.output in found:
            found[evidence.output] = quantile_of(found[evidence.output], self.quantile)
        return found

    def evidence(self, evidence: Evidence) -> Evidence:
        quantities, X = self.quantities(evidence.emulators, evidence), self.projected(evidence.X)
        distinct, rows = np.unique(X, axis=0, return_inverse=True)
        return replace(
            evidence,
            space=self.environment.controls,
            X=X,
            outputs={name: each.unrefined(distinct)[rows] for name, each in quantities.items()},
            emulators=quantities,
            failed=self.projected(evidence.failed),
            is_eligible=np.ones(len(X), dtype=bool),
        )

    def refinement(self, evidence: Evidence) -> Refinement | None:
        """How to check the rule of an average, if the evidence is for an answer."""
        if not evidence.is_final:
            return None
        others = self.environment.controls.domain.sample(_CHECKED, evidence.rng())
        designs = np.vstack([self.projected(evidence.X[-_CHECKED:]), others])
        return Refinement(designs, self.sizes, evidence.seed)

    def projected(self, points: np.ndarray) -> np.ndarray:
        return self.environment.designs(points)

    def usual(self, points: np.ndarray) -> np.ndarray:
        return self.environment.usual(points)
