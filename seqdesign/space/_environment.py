"""The inputs that are chosen, and what is then left to chance: other inputs, and scatter."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError, quoted, unknown
from seqdesign.space._choice import Fidelity
from seqdesign.space._distribution import REACH
from seqdesign.space._domain import Domain, Given
from seqdesign.space._quadrature import quadrature
from seqdesign.space._scattered import Scattered
from seqdesign.space._space import Space

_TRIED = 256


class Environment:
    """Parts a point of ``whole`` into a *design*, which is chosen, and a *draw*, which is not.

    Attributes:
        controls: The space of designs.
        chance: That of draws: the named inputs, and the normal score of each scatter.
    """

    def __init__(self, whole: Space, names: Sequence[str]) -> None:
        self.whole, self.names, self._scattered = whole, tuple(names), whole.of_kind(Scattered)
        self._check()
        self.columns = [whole.axis(name) for name in self.names]
        self._require_free()
        drawn = {name: whole.inputs[name] for name in self.names}
        self.chance = Space(
            drawn | dict.fromkeys(self._scattered, scipy.stats.norm()),
            correlation={pair: r for pair, r in whole.correlation.items() if pair[0] in drawn},
        )

    def _check(self) -> None:
        whole = self.whole
        for name in self.names:
            if name not in whole.names:
                raise InputError(f"environment: {unknown('input', name, whole.names)}")
            if name in self._scattered:
                raise InputError(
                    f'"{name}" has scatter, so it is chosen. Take it out of the environment, or '
                    "give it a distribution instead."
                )
        for pair in whole.correlation:
            if len({*pair} & {*self.names}) == 1:
                raise InputError(
                    f"{quoted(pair)} are correlated, but one is a control. Put both in the "
                    "environment, or neither."
                )
            if {*pair} & {*self._scattered}:
                raise InputError(f"{quoted(pair)} cannot be correlated, since one has scatter.")
        if not {*whole.varying} - {*self.names, *whole.of_kind(Fidelity)}:
            raise InputError("Every input is in the environment. Leave at least one to control.")

    def _require_free(self) -> None:
        """Refuse a constraint that turns on the environment."""
        if (rules := self.whole.domain.constraints) is None:
            return
        first, second = np.random.default_rng(0).random((2, _TRIED, self.whole.dim))
        moved = np.where(np.isin(range(self.whole.dim), self.columns), second, first)
        is_linear = rules.A[:, self.columns].any() or rules.E[:, self.columns].any()
        if is_linear or (rules.contains(first) != rules.contains(moved)).any():
            raise InputError(
                "A constraint involves the environment, which nobody chooses. Keep to constraints "
                "on the controls, and cut a distribution off with its own low and high."
            )

    @cached_property
    def _chosen(self) -> list[str]:
        return [name for name in self.whole.varying if name not in self.names]

    @cached_property
    def controls(self) -> Space:
        whole = self.whole
        inputs = {
            name: kind.nominal if name in self._scattered else kind
            for name, kind in whole.inputs.items()
            if name not in self.names
        }
        middle = whole.by_name(whole.settable(whole.domain.at_scores(np.zeros(whole.dim))))

        def of_design(rule: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
            test = whole.taking_array(rule)
            return lambda x: test(
                whole.array([*(middle | dict(zip(inputs, x, strict=True))).values()])
            )

        found = Space(inputs, [of_design(r) if callable(r) else r for r in whole.constraints])
        found._has_environment = True
        return found

    def points(self, designs: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Unit points of ``whole``, from designs and draws whose leading dimensions broadcast."""
        whole, chance = self.whole, self.chance
        shape = np.broadcast_shapes(designs.shape[:-1], draws.shape[:-1])
        points = np.empty((*shape, whole.dim))
        points[..., self.columns] = draws[..., : len(self.columns)]
        for k, name in enumerate(self._chosen):
            values, kind = designs[..., k], whole.inputs[name]
            if name in self._scattered:
                scores = (2 * draws[..., chance.axis(name)] - 1) * REACH
                values = kind._to_unit(kind.built(kind.nominal._from_unit(values), scores))
            points[..., whole.axis(name)] = values
        return points

    def usual(self, designs: np.ndarray) -> np.ndarray:
        """`points`, at the medians of all that is left to chance."""
        return self.points(designs, self.chance.domain.at_scores(np.zeros(self.chance.dim)))

    def designs(self, points: np.ndarray) -> np.ndarray:
        """The allowed designs that are nearest to ``m`` points of ``whole``."""
        whole, names = self.whole, self._chosen
        found = points[:, [whole.axis(name) for name in names]]
        for name in self._scattered:
            kind, k = whole.inputs[name], names.index(name)
            found[:, k] = kind.nominal._to_unit(kind._from_unit(found[:, k]))
        return self.controls.domain.snap(found) if len(found) else found

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """``points``, moved to meet any constraints that hold only for chosen values."""
        if not any(map(self.whole.is_nominal, self.whole.constraints)):
            return points
        is_drawn = np.isin(range(self.whole.dim), self.columns)
        return np.where(is_drawn, points, self.usual(self.designs(points)))

    def at(self, design: np.ndarray) -> Domain:
        """The distribution that the inputs of ``whole`` have at one design."""
        domain = self.chance.domain
        return Given(
            self.whole.domain, lambda z: self.points(design, domain.at_scores(z[..., : domain.dim]))
        )

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """A few draws and their weights, for an average."""
        return quadrature(self.chance.domain)

    @cached_property
    def fine_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the environment and their weights, for a more accurate average than `rule`."""
        return quadrature(self.chance.domain, is_fine=True)


class _AsBuilt(Given):
    """Inputs whose chosen values are spread over their constraints, and then built with errors."""

    def __init__(self, environment: Environment) -> None:
        super().__init__(environment.whole.domain, environment.whole.domain.at_scores)
        self._environment = environment

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        controls, chance = self._environment.controls.domain, self._environment.chance.domain
        designs = np.resize(controls.sample(n, rng), (n, controls.dim))
        return self._environment.points(designs, rng.permutation(chance.sample(n, rng)))


def as_built(space: Space) -> Domain:
    """The domain to average over. Unlike the runs', it heeds constraints on scattered inputs."""
    is_limited = any(map(space.is_nominal, space.constraints))
    return _AsBuilt(Environment(space, ())) if is_limited else space.domain
