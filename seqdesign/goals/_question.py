"""A goal as it is put to a space. It sees the top fidelity, and the environment averaged out."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri

from seqdesign._errors import InputError, PluginError
from seqdesign.goals._fidelities import Fidelities
from seqdesign.goals._goal import Goal, Scope, Truth, true_quantities
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.quantities import Controls, Evidence, View
from seqdesign.space import Environment, Scattered, Space

# The samples of the environment for a truth, and for an answer that needs thousands of designs. A
# larger one would be slow, and would gain little beside the error of sampling the designs.
_FEWER_NODES = (512, 2048)
# A goal that is given all the inputs parts them itself, at every step.
_environment = lru_cache(maxsize=4)(Environment)


class Question:
    """All that a study needs of its goal, and the ways between the runs and what that is about.

    Attributes:
        top_space: The inputs of the version that matters.
        space: Those that the goal is about.
        controls: The view that averages over any environment, whether or not the goal takes it.
        views: Those that lead from the runs to ``space``.
        plan: The goal's, for points of ``space``.
        run_quantile: The quantile of one noisy run that stands for the main output, if one does.
    """

    def __init__(self, goal: Goal, space: Space, noisy: bool) -> None:
        self.scope = scope = goal.scope
        self.fidelities = fidelities = Fidelities.of(space, scope.fidelity, scope.costs)
        self.top_space = top = fidelities.top.space if fidelities else space
        self.environment = environment = environment_of(scope, top)
        self.controls = Controls(environment, scope.quantile) if environment else None
        self.views: list[View] = [fidelities.top] if fidelities else []
        self.space, self.run_quantile = top, scope.quantile
        if self.controls and scope.is_averaged:
            fewer = replace(self.controls, sizes=_FEWER_NODES)
            self.views.append(self.controls if scope.is_one_design else fewer)
            self.space, self.run_quantile = self.controls.environment.controls, None
        if not self.space.has_environment:
            for share in scope.limits.shares.values():
                require_noise(noisy, f"A Limit with probability={share:g}")
            if scope.quantile:
                require_noise(noisy, f"quantile={scope.quantile:g}")
        plan = goal.plan(self.space, noisy)
        if not isinstance(plan, Plan) or not plan.outputs:
            raise PluginError(
                f'The method plan of the goal "{goal.kind}" must return a seqdesign.goals.Plan '
                "with at least one output."
            )
        self.plan = self._lifted(plan) if self.views else plan

    def _lifted(self, plan: Plan) -> Plan:
        """A criterion that takes ``costs`` gets the model of the runs, and the goal's arguments."""
        arguments: dict[str, Supplier] = {
            n: partial(lambda f, e: f(e.asked), f) for n, f in plan.arguments.items()
        }
        if own := plan.arguments.get("model"):
            arguments["model"] = lambda e: e.emulator.model if e.views else own(e)
        if fidelities := self.fidelities:
            arguments["fidelity"] = lambda e: fidelities.column
            arguments["costs"] = lambda e: fidelities.costs
        return replace(plan, arguments=arguments, comparison=None)

    def start(self, points: np.ndarray) -> np.ndarray:
        """From a design on ``top_space`` to the study's first runs, which reach the goal's tail."""
        farthest = np.abs(ndtri([self.scope.quantile or 0.5, *self.scope.limits.shares.values()]))
        reach = max(self.plan.reach, self.space.has_environment * farthest.max() / 1.5)
        if reach > 1:
            points = self.top_space.domain.widen(points, reach)
        if self.environment:
            points = self.environment.allowed(points)
        return self.fidelities.dealt(points) if self.fidelities else points

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Points of runs, moved to meet any constraints that hold only for chosen values."""
        if self.environment is None:
            return points
        if (fidelities := self.fidelities) is None:
            return self.environment.allowed(points)
        moved = self.environment.allowed(fidelities.top.projected(points))
        return np.insert(moved, fidelities.column, points[:, fidelities.column], axis=1)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Points of runs, as points of ``space``."""
        for view in self.views:
            points = view.projected(points)
        return points

    def truth(self, outputs: Truth, evidence: Evidence) -> Truth:
        """From each output as a function of runs' points to what the goal is about."""
        found = true_quantities(outputs, evidence)
        for view in self.views:
            view = replace(view, sizes=_FEWER_NODES) if isinstance(view, Controls) else view
            found, evidence = view.quantities(found, evidence), evidence.viewed
        return found


def require_noise(noisy: bool, option: str) -> None:
    """Refuse an ``option`` about single runs if they are all the same."""
    if not noisy:
        raise InputError(
            f"{option} is about how runs at one point differ, and this study is not noisy. Set "
            "noisy=True. For the spread that random inputs cause, name them in environment=, or "
            "use Quantile or Failure as it is."
        )


def environment_of(scope: Scope, space: Space) -> Environment | None:
    """What parts a space of one fidelity into a design and chance, if the goal needs that."""
    names, scattered = scope.left_to_chance(space), space.of_kind(Scattered)
    has_designs = scope.is_averaged or scope.is_one_design
    if not has_designs and scattered and (names or any(map(space.is_nominal, space.constraints))):
        cause = "bounds a variance over named inputs alone" if names else "has no chosen values"
        raise InputError(
            f'"{scattered[0]}" has scatter, and this goal {cause}'
            f"{'' if names else ' for the constraints to limit'}. Give the error as an input of "
            "its own, with a distribution."
        )
    if not (names or (scattered and has_designs)):
        return None
    if scope.is_one_design and not scope.is_averaged and not (scattered or scope.chooses(space)):
        return None  # The one design is given.
    if space.candidates is not None and space.domain.constraints is None and has_designs:
        raise InputError(
            "Candidates are whole points, so they do not say how the environment varies at one "
            "design. Give its inputs distributions, and the controls their ranges or values."
        )
    return _environment(space, tuple(names))
