"""A study's criterion: checked against the goal once, and built anew at each step."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction, OneShotAcquisitionFunction

from seqdesign._errors import InputError, PluginError, finite_number, quoted
from seqdesign.criteria import (
    Averaged,
    OneShot,
    direction_of,
    has_direction,
    is_borrowed,
    objective_of,
    traits_of,
)
from seqdesign.goals import Plan
from seqdesign.models import HasEnsemble, Negated, default_device, unpooled
from seqdesign.quantities import Evidence
from seqdesign.registry import PluginSpec, load
from seqdesign.search import optimising

Suppliers = Mapping[str, Callable[[], Any]]


class CriterionFactory:
    """The user's choice, or the goal's. One that would answer another question is refused.

    Attributes:
        offered: The names of the arguments that come from the goal.
        levels: The user's own options ``level`` and ``levels``, in the output's units.
        takes_costs: Whether it chooses the fidelity itself.
    """

    def __init__(
        self,
        kind: str,
        plan: Plan,
        choice: str | Callable[..., Any] | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        self._from_goal = plan.suppliers()
        choice = plan.criterion if choice is None else choice
        factory = load("criterion", choice) if isinstance(choice, str) else choice
        self.traits, self._is_borrowed = traits_of(factory), is_borrowed(factory)
        if self.traits.takes_several_levels and (levels := self._from_goal.get("levels")):
            self._from_goal.setdefault("level", lambda evidence: levels(evidence).tolist())
        if not has_direction(factory):
            self._from_goal.pop("maximize", None)
        self.offered, self.levels = set(self._from_goal), dict[str, Any]()
        supplied = [*self.offered, "replications", "progress", "X_pending"]
        self.spec = PluginSpec("criterion", choice, options, supplied)
        self.takes_costs = bool({"fidelity", "costs"} & {*self.spec.parameters} & self.offered)
        # Elsewhere an option of this name may mean something else, such as 95%.
        if "levels" in self._from_goal or self.traits.takes_output_levels:
            for name in {"level", "levels"} & {*self.spec.options} & {*self.spec.parameters}:
                self.levels[name] = self.spec.options.pop(name)
                self._from_goal[name] = partial(_on_model_scale, name, self.levels[name])
        if cause := self._objection(kind, plan):
            raise PluginError(
                f'The {self.spec.label} does not suit this "{kind}" goal: it {cause}. '
                "Choose another, or leave the criterion out."
            )

    @contextmanager
    def built(
        self,
        evidence: Evidence,
        pending: np.ndarray,
        calls: int,
        progress: Callable[[Evidence], float],
    ) -> Iterator[tuple[AcquisitionFunction, Evidence]]:
        """The criterion for ``calls`` runs at the next point, and the evidence it stands on."""
        try:
            if "X_pending" not in self.spec.parameters:  # Else it allows for them itself.
                evidence = evidence.believing(pending)
            suppliers = self.suppliers(evidence, pending, calls, progress(evidence))
            with default_device(evidence.emulator.device):
                criterion = self.build(suppliers)
            if not isinstance(criterion, AcquisitionFunction):
                raise PluginError(f"The {self.spec.label} is not a BoTorch AcquisitionFunction.")
            yield criterion, evidence
        except NotImplementedError as error:
            raise PluginError(
                f"The {self.spec.label} needs what this model does not offer: {error}."
            ) from error

    def suppliers(
        self, evidence: Evidence, pending: np.ndarray, calls: int, progress: float
    ) -> Suppliers:
        """Every argument that the criterion may name."""
        return {
            **{name: partial(supply, evidence) for name, supply in self._from_goal.items()},
            "replications": lambda: calls,
            "progress": lambda: progress,
            "X_pending": lambda: evidence.emulator.tensor(pending) if len(pending) else None,
        }

    def build(self, suppliers: Suppliers) -> Any:
        """The criterion. With a model that is an ensemble, it is averaged over the members."""
        model = suppliers["model"]()
        if self._is_borrowed and unpooled(model) is not model:  # BoTorch averages over its own.
            return self._single(_with_models(suppliers, unpooled))
        if not (isinstance(model, HasEnsemble) and self._takes_batches):
            return self._single(suppliers)
        return Averaged(self._single(_with_models(suppliers, _members)), model)

    @property
    def _takes_batches(self) -> bool:
        """Of BoTorch's criteria, those that look back at the runs or ahead by fantasies do not."""
        looks_about = {"X_baseline", "num_fantasies"} & {*self.spec.parameters}
        return self.traits.takes_batches and not (self._is_borrowed and looks_about)

    def _single(self, suppliers: Suppliers) -> Any:
        criterion = self.spec.build(suppliers)
        if self._is_borrowed and "maximize" in suppliers:
            criterion = self._turned_to_the_goal(criterion, suppliers)
        if isinstance(criterion, OneShotAcquisitionFunction):
            with optimising(suppliers["bounds"]().device):
                return OneShot(criterion, suppliers["bounds"]())
        return criterion

    def _turned_to_the_goal(self, criterion: AcquisitionFunction, suppliers: Suppliers) -> Any:
        """A borrowed criterion that seeks the goal's extreme, with ``best_f`` in its own terms."""
        like, wanted = suppliers["bounds"](), 1 if suppliers["maximize"]() else -1
        is_supplied = "best_f" in {*self.spec.parameters} & suppliers.keys() - {*self.spec.options}
        best: Any = suppliers["best_f"]() if is_supplied else None
        if direction_of(criterion, like) == -wanted:
            best = best and -best
            mirrored = {"model": lambda: Negated(suppliers["model"]()), "best_f": lambda: best}
            criterion = self.spec.build({**suppliers, **mirrored})
        # A subclass that has changed best_f has put it in its own terms already.
        held = getattr(criterion, "best_f", None)
        is_as_given = (
            best is not None and held is not None and math.isclose(held, best, rel_tol=1e-6)
        )
        if is_as_given and (converted := objective_of(criterion, like)(best)) != best:
            criterion.best_f = like.new_tensor(converted)
        return criterion

    def _objection(self, kind: str, plan: Plan) -> str | None:
        if self.traits.goals is not None and kind not in self.traits.goals:
            return f"is for {quoted(self.traits.goals)}"
        if self._is_borrowed and "constraints" in {*plan.essential} & {*self.spec.parameters}:
            return 'takes "constraints" on the outputs of one model, and here each has its own'
        ignored = [name for name in plan.essential if name not in self.spec.parameters]
        return f"ignores its {quoted(ignored)}" if ignored else None


def _with_models(suppliers: Suppliers, change: Callable[[Any], Any]) -> Suppliers:
    """Suppliers that apply ``change`` to whatever these give, inside lists and tuples too."""

    def changed(value: Any) -> Any:
        return type(value)(map(changed, value)) if type(value) in (list, tuple) else change(value)

    return {name: partial(lambda s: changed(s()), supply) for name, supply in suppliers.items()}


def _members(value: Any) -> Any:
    return value.ensemble if isinstance(value, HasEnsemble) else value


def _on_model_scale(name: str, given: Any, evidence: Evidence) -> Any:
    """An option that the user gave in the output's units."""
    values = [finite_number(name, value) for value in np.array(given, dtype=object, ndmin=1)]
    scale = evidence.emulator.scale
    with np.errstate(all="ignore"):
        mapped = scale.to_model(values)
    if not np.isfinite(mapped).all():
        raise InputError(
            f'The option {name} is {given!r}, which the transform "{scale.transform}" cannot take. '
            'Set transform to "none".'
        )
    return mapped.tolist() if np.ndim(given) else mapped.item()
