"""Keep a study's model up to date, step after step, at the least cost."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models.model import Model

from seqdesign._errors import InputError, unknown
from seqdesign.models._builder import Builder, Data, fit_any
from seqdesign.models._calibration import widening
from seqdesign.models._device import default_device
from seqdesign.models._kriging import Kriging
from seqdesign.models._replicates import summarise
from seqdesign.models._scale import TRANSFORMS, OutputScale
from seqdesign.models._selection import KERNELS_TRIED, MAX_COMPARED, Target, choose

Memory = Mapping[str, Any]

# The factors by which the runs must grow before the parameters are fitted again, and before the
# choice is reopened. A noisy run says less than an exact one.
_GROWTH = {"exact": (1.05, 1.25), "noisy": (1.15, 1.6)}
# From this many points, new runs border the last fit's factor instead of starting another.
_BORDERED_FROM = {"exact": 0, "noisy": 150}
_KEPT_FITS = 8
_LAST_RUNS = 2
# A batch that brings this share of the runs is worth a new choice.
_LARGE_BATCH = 0.1


class Pace(NamedTuple):
    """How many results have come since the last step, and how many more the budget allows."""

    stride: int
    left: float


_UNKNOWN_PACE = Pace(0, math.inf)


@dataclass(frozen=True)
class Fit:
    """A fitted model, its output scale, and the plain values from which it can be rebuilt."""

    model: Model
    scale: OutputScale
    memory: dict[str, Any]


class Modeller:
    """Fits the models that a `Builder` makes.

    Our own are warm-started, and their kernel and transform chosen from the data. Any other is
    fitted afresh to the standardised output, by `fit_any`.
    """

    def __init__(self, builder: Builder, transform: str | None) -> None:
        transform = "none" if builder.noisy else transform
        if transform not in (None, *TRANSFORMS):
            raise InputError(unknown("transform", transform, TRANSFORMS))
        self.builder, self._kind = builder, "noisy" if builder.noisy else "exact"
        self._transforms = TRANSFORMS if transform is None else (transform,)
        given = builder.options.get("kernel")
        self._kernel = given if given is None or isinstance(given, str) else _name_of(given)
        self._recent: list[tuple[Data, Fit]] = []

    def fit(
        self,
        data: Data,
        target: Target,
        memory: Memory | None,
        *,
        thorough: bool = False,
        pace: Pace = _UNKNOWN_PACE,
    ) -> Fit:
        """Fit ``data``, starting from the ``memory`` of the step before.

        A ``thorough`` fit, which is for answering, always brings the parameters up to date.
        """
        scales, runs = self._scales(data.y, target), len(data)
        if not self.builder.is_ours:
            scale = next(iter(scales.values()))
            with default_device(data.X.device):
                return Fit(fit_any(self.builder.build(data, scale)), scale, {})
        if not (memory and self._may_reuse(memory, data, scales)):
            return self._choose(data, target, scales, None, thorough)
        refit, reopen = _GROWTH[self._kind]
        is_due = runs >= reopen * memory["chosen_at"]
        if target.is_local and pace.left <= max(pace.stride, _LAST_RUNS):
            # Too few steps are left to test another model's doubtful places.
            is_due = runs >= reopen**2 * memory["chosen_at"]
        elif not self.builder.noisy and pace.stride >= max(_LARGE_BATCH * runs, 2):
            is_due = True
        if thorough and self.builder.noisy:
            is_due = is_due or data.points() <= MAX_COMPARED
        elif thorough:
            # The runs have tested this model's doubtful places. Another's may hide a false branch.
            is_due = runs >= reopen * memory["fitted_at"]
        if is_due:
            return self._choose(data, target, scales, memory, thorough)
        if memory["fitted_at"] <= runs < refit * memory["fitted_at"] and not thorough:
            return self.restore(data, target, memory)
        scale = scales[memory["transform"]]
        model = self._build(data, scale, memory)._refit(memory["parameters"], restarts=0)
        return self._keep(data, model, scale, memory, check=thorough)

    def restore(self, data: Data, target: Target, memory: Memory | None) -> Fit:
        """Build the model with the parameters in ``memory``, without fitting."""
        scales = self._scales(data.y, target)
        if not (memory and self._may_reuse(memory, data, scales)):
            return self.fit(data, target, None)
        old, new = data[: memory["fitted_at"]], data[memory["fitted_at"] :]
        is_small = self.builder.noisy and old.points() < _BORDERED_FROM[self._kind]
        if is_small or data.derivatives is not None or len(old) < self.builder.fewest_points:
            return self._rebuilt(data, scales[memory["transform"]], memory)
        scale = self._scales(old.y, target).get(memory["transform"], scales[memory["transform"]])
        same = (fit for runs, fit in self._recent if fit.memory == memory and _equal(runs, old))
        fit = next(same, None) or self._remember(old, self._rebuilt(old, scale, memory))
        if not len(new):
            return fit
        sites = summarise(new.X, new.outputs(fit.scale).squeeze(-1))
        noise = (fit.model.noise_variance(sites.X) / sites.count).unsqueeze(-1)
        model = fit.model.condition_on_observations(sites.X, sites.mean.unsqueeze(-1), noise=noise)
        if self.builder.noisy and not self.builder.is_bayesian:
            model.replicates = summarise(data.X, data.outputs(fit.scale).squeeze(-1))
        return replace(fit, model=model)

    def _choose(
        self,
        data: Data,
        target: Target,
        scales: Mapping[str, OutputScale],
        before: Memory | None,
        thorough: bool,
    ) -> Fit:
        # Signal and noise can trade places, and a warm start would never trade them back.
        start = before["parameters"] if before and not self.builder.noisy else None
        choice = choose(self.builder, data, target, scales, start, (before or {}).get("kernel"))
        memory = {
            "model": self.builder.name,
            "kernel": self._kernel or choice.kernel,
            "transform": choice.transform,
            "warp": choice.warp,
            "chosen_at": len(data),
        }
        # A search for a level or an optimum only wanders more with wider intervals.
        check = thorough or not target.is_local
        return self._keep(data, choice.model, scales[choice.transform], memory, check)

    def _keep(self, data: Data, model: Any, scale: OutputScale, memory: Memory, check: bool) -> Fit:
        """Finish a model that has just been fitted, and if asked ``check`` its intervals."""
        parameters = model._snapshot()
        memory = {**memory, "fitted_at": len(data), "sum": _sum(data), "parameters": parameters}
        if check and isinstance(model, Kriging) and not self.builder.is_bayesian:
            choices = self._choices(memory)
            memory["widening"] = widening(self.builder, data, scale, choices, parameters)
        # Passing through the stored values gives, to the last bit, what a resumed study will get.
        return self._remember(data, self._finished(model._restore(parameters), scale, memory))

    def _rebuilt(self, data: Data, scale: OutputScale, memory: Memory) -> Fit:
        model = self._build(data, scale, memory)._restore(memory["parameters"])
        return self._finished(model, scale, memory)

    def _finished(self, model: Any, scale: OutputScale, memory: Memory) -> Fit:
        widening = 1 if self.builder.is_bayesian else memory.get("widening", 1)
        return Fit(self.builder.finish(model._widen(widening)), scale, dict(memory))

    def _remember(self, data: Data, fit: Fit) -> Fit:
        """Keep the fit, in place of an earlier one of the same output."""
        others = [(d, f) for d, f in self._recent if not np.array_equal(d.y[:3], data.y[:3])]
        self._recent = [*others[-_KEPT_FITS:], (data, fit)]
        return fit

    def _build(self, data: Data, scale: OutputScale, memory: Memory) -> Any:
        return self.builder.build(data, scale, **self._choices(memory))

    def _choices(self, memory: Memory) -> dict[str, Any]:
        is_warped = memory.get("warp") and self.builder.may_warp
        return {"kernel": memory["kernel"], **({"warp": True} if is_warped else {})}

    def _may_reuse(self, memory: Memory, data: Data, scales: Mapping[str, OutputScale]) -> bool:
        """Whether ``memory`` is of this model, and of results that have not been corrected."""
        return (
            self.builder.is_ours
            and memory["model"] == self.builder.name
            and memory["kernel"] in ([self._kernel] if self._kernel else KERNELS_TRIED)
            and memory["transform"] in scales
            and memory.get("sum") in (None, _sum(data[: memory["fitted_at"]]))
        )

    def _scales(self, y: np.ndarray, target: Target) -> dict[str, OutputScale]:
        """The transforms worth trying on these outputs."""
        first = self._transforms[0]
        scales = {first: OutputScale.of(y, first, target.levels)}
        if self.builder.noisy:  # Relative errors, which some criteria use, need the true zero.
            scales[first] = replace(scales[first], centre=0.0)
        # At zero the Jacobian is infinite.
        if target.may_transform and y.min() < y.max() and y.all():
            for name in self._transforms[1:]:
                with suppress(InputError):
                    scales[name] = OutputScale.of(y, name, target.levels)
        return scales


def _name_of(kernel: Any) -> str:
    return getattr(kernel, "__name__", type(kernel).__name__)


def _sum(data: Data) -> float:
    return math.fsum(data.y)


def _equal(a: Data, b: Data) -> bool:
    return np.array_equal(a.y, b.y) and torch.equal(a.X, b.X)
