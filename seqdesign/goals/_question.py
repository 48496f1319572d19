"""A goal as it is put to a space. It sees the top fidelity, and the environment averaged out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri, softmax

from seqdesign._errors import InputError, PluginError
from seqdesign.analysis import Function
from seqdesign.criteria import QuantitiesOfInterest
from seqdesign.goals import _limits
from seqdesign.goals._fidelities import Fidelities
from seqdesign.goals._goal import Goal, Truth
from seqdesign.goals._optimum import fidelity_of
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.quantities import Emulator, Evidence, Lens, Mean, Over, QuantileOver
from seqdesign.selection import OutputScale
from seqdesign.space import Environment, Scattered, Space

# An error counts by how far it could move a design. These are the least slopes that it is divided
# by: of what is sought, which is flat at its optimum, and of a limit.
_FLAT, _FLAT_LIMIT = 1.0, 0.02
_STEP, _BLOCK = 1e-3, 256


class Question:
    """All that a study needs of its goal, and the ways between the runs and what that is about.

    Attributes:
        top_space: The inputs of the version that matters.
        space: Those that the goal is about.
        over: The way to averages over any environment, whether or not the goal takes it.
        plan: The goal's, for points of ``space``. Its costs are those of runs.
        index: How many normal scores into the environment's tail the goal reaches.
    """

    def __init__(self, goal: Goal, space: Space, noisy: bool) -> None:
        self.fidelities = fidelities = Fidelities.of(space, *fidelity_of(goal))
        self.top_space = top = fidelities.top.space if fidelities else space
        self.environment = _environment(goal, space, top)
        is_averaged = self.environment is not None and not goal.sees_chance
        self.space = self.environment.controls if self.environment and is_averaged else top
        plan = goal.plan(self.space, noisy)
        if not isinstance(plan, Plan) or not plan.outputs:
            raise PluginError(
                f'The method plan of the goal "{goal.kind}" must return a seqdesign.goals.Plan '
                "with at least one output."
            )
        self.over = Over(self.environment, plan.quantile) if self.environment else None
        self.lenses: list[Lens] = [fidelities.top] if fidelities else []
        self.lenses += [self.over] if self.over and is_averaged else []
        chances = [plan.quantile or 0.5, *_limits.shares(plan.bounds).values()]
        self.index = float(np.abs(ndtri(chances)).max()) * is_averaged
        self._is_averaged, self._start = is_averaged, plan.start
        self.plan = self._lifted(plan) if self.lenses else plan

    def _lifted(self, plan: Plan) -> Plan:
        """A criterion that takes ``costs`` gets the model of the runs, and the goal's arguments."""
        arguments: dict[str, Supplier] = {
            n: partial(lambda f, e: f(e.asked), f) for n, f in plan.arguments.items()
        }
        if own := plan.arguments.get("model"):
            arguments["model"] = lambda e: e.emulator.model if e.lenses else own(e)
        plan = replace(plan, arguments=arguments, tries_each=False, aims=None, last_run=None)
        if self._is_averaged:
            plan = replace(plan, quantile=None, blind_spots=None)
        if (fidelities := self.fidelities) is None:
            return plan
        if plan.costs:
            raise InputError("This goal has costs of its own, so it cannot take a Fidelity.")
        arguments |= {"fidelity": lambda e: fidelities.column, "costs": lambda e: fidelities.costs}
        return replace(plan, costs=fidelities.costs_at, selectors=[fidelities.name])

    def start(self, points: np.ndarray) -> np.ndarray:
        """From a design on ``top_space`` to the study's first runs."""
        if self.environment and self._is_averaged:
            wide = self.top_space.domain.widen(points, max(1.0, self.index / 1.5))
            points = self.environment.allowed(wide)
        elif self._start:
            points = self._start(points)
        return self.fidelities.dealt(points) if self.fidelities else points

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Points of runs, moved to meet any constraints that hold only for chosen values."""
        if self.environment is None:
            return points
        if (fidelities := self.fidelities) is None:
            return self.environment.allowed(points)
        moved = self.environment.allowed(fidelities.top.without(points))
        return np.insert(moved, fidelities.column, points[:, fidelities.column], axis=1)

    def wanted(
        self, asked: Evidence, points: np.ndarray, worth: np.ndarray
    ) -> list[QuantitiesOfInterest]:
        """The quantities at the goal's ``points``, each worth a share of its point's ``worth``."""
        bounds = self.plan.bounds or {}
        free = [
            e for name, e in asked.emulators.items() if name not in bounds or e is not e.of_mean
        ]
        each: list[tuple[Emulator, _limits.OutputConstraint | None]] = [(e, None) for e in free]
        each += [(limit.emulator, limit) for limit in _limits.held(bounds, asked)]
        each = [(emulator, limit) for emulator, limit in each if not emulator.is_exact]
        shares = np.ones((1, len(points)))
        if len(each) > 1:
            shares = softmax([_log_doubt(e, limit, points) for e, limit in each], axis=0)
        found = []
        for (emulator, _), share in zip(each, shares * worth, strict=True):
            if share.max() > 1e-3 * worth.max():
                model, *terms = emulator.terms(points)
                found.append(QuantitiesOfInterest(model, *map(emulator.tensor, (*terms, share))))
        return found

    def truth(self, outputs: Truth) -> Truth:
        """From each output as a function of runs' points to what the goal is about."""
        found: Mapping[str, Function] = outputs
        if self.fidelities:
            usual = self.fidelities.top.usual
            found = {name: partial(lambda f, x: f(usual(x)), f) for name, f in found.items()}
        if self.over is None or not self._is_averaged:
            return found
        return {name: self._true(name, f, not k) for k, (name, f) in enumerate(found.items())}

    def _true(self, name: str, f: Function, is_main: bool) -> Function:
        """A limit with a probability is met just where this is within its ends."""
        assert self.over is not None
        environment, p, centre = (
            self.over.environment,
            self.over.quantile if is_main else None,
            None,
        )
        if share := _limits.shares(self.plan.bounds).get(name):
            low, high = _limits.as_arrays(self.plan.bounds)[name]
            p = share if np.isfinite(high) else 1 - share
            centre = (low + high) / 2 if np.isfinite([low, high]).all() else None
        quantity: Mean | QuantileOver = Mean(environment, f, OutputScale())
        if p is not None:
            quantity = QuantileOver(environment, lambda points, _: f(points), p, centre=centre)

        def true(designs: np.ndarray) -> np.ndarray:
            blocks = np.array_split(designs, len(designs) // _BLOCK + 1)
            return (centre or 0) + np.hstack(
                [quantity.at(x, quantity.nodes(x)).value for x in blocks]
            )

        return true


def _environment(goal: Goal, whole: Space, top: Space) -> Environment | None:
    names, scattered = goal.named_environment, whole.of_kind(Scattered)
    if goal.sees_chance and scattered and (names or any(map(whole.is_nominal, whole.constraints))):
        cause = "bounds a variance over named inputs alone" if names else "has no chosen values"
        raise InputError(
            f'"{scattered[0]}" has scatter, and this goal {cause}'
            f"{'' if names else ' for the constraints to limit'}. Give the error as an input of "
            "its own, with a distribution."
        )
    if not names and (goal.sees_chance or not scattered):
        return None
    if whole.candidates is not None and whole.domain.constraints is None and not goal.sees_chance:
        raise InputError(
            "Candidates are whole points, so they do not say how the environment varies at one "
            "design. Give its inputs distributions, and the controls their ranges or values."
        )
    return Environment(top, names)


def _log_doubt(
    emulator: Emulator, limit: _limits.OutputConstraint | None, points: np.ndarray
) -> np.ndarray:
    """How far its error could move each point, less for a limit that is not near."""
    mean, sd = emulator.moments(points)
    moved = points[:, None] + _STEP * np.eye(points.shape[1] + 1, points.shape[1], -1)
    values = emulator.near(points[0])(moved.reshape(-1, points.shape[1])).reshape(len(points), -1)
    slope = np.linalg.norm(values[:, 1:] - values[:, :1], axis=1) / _STEP
    if limit is None:
        return np.log(sd / np.maximum(slope, _FLAT))
    return np.log(sd / np.maximum(slope, _FLAT_LIMIT)) - (limit.margin(mean) / sd).clip(0) ** 2 / 8
