"""From the stored curves to their models."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch

from seqdesign._errors import InputError, quoted, runs_named, unknown
from seqdesign.models import threads_for
from seqdesign.quantities import CurveEmulator, Quantity, Source, fit_curve
from seqdesign.selection import ModelConfig, Note, Target, Task, sentinels
from seqdesign.space import reduced
from seqdesign.store import Run, Standing
from seqdesign.study._model_config import curve_config
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._results import results_of
from seqdesign.study._settings import Settings
from seqdesign.tables import Curve

_KEPT = 8
# A model that explains less of the variation between runs than this is not to be trusted.
_LEAST_EXPLAINED = 0.7


class FittedCurve(NamedTuple):
    """A curve's model; the ``means`` of the runs' curves, and the ``guide`` that is their model."""

    name: str
    model: CurveEmulator
    guide: Quantity
    means: np.ndarray
    notes: list[Note]


class FittedSource(NamedTuple):
    """A curve, or several numbers, as a formula uses them; and the runs that are left out."""

    source: Source
    notes: Sequence[Note]
    outliers: Sequence[int]


class Curves:
    """Fits a study's curves, and keeps the last few fits. None depends on an earlier one."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fits: dict[tuple, tuple[CurveEmulator, Quantity]] = {}

    def forget(self) -> None:
        self._fits.clear()

    def among(self, targets: Mapping[str, Target], runs: Sequence[Run]) -> list[str]:
        """The goal's outputs that are curves. Those that it cannot take are refused."""
        ends = [*runs[:1], *runs[-1:]]
        found = [n for n in targets if any(n in r.every_curve and n not in r.outputs for r in ends)]
        is_averaged = self._settings.question.space.has_environment
        for name in (name for name in found if is_averaged or not targets[name].may_be_curve):
            raise InputError(
                f'"{name}" is a curve, and this goal needs a number. Reduce it with a formula, as '
                f'formulas={{"peak": "max({name})"}}, and name that in the goal. The runs are kept.'
            )
        return found

    def fitted(
        self, name: str, runs: Sequence[Run], standing: Standing, is_final: bool
    ) -> FittedCurve:
        """Of those ``runs`` that have it. Among its ``means``, the others have NaN."""
        settings, known = self._settings, self._settings.known.of(name, self._is_aside(name))
        curves = {run.number: _cleaned(run.every_curve.get(name), known.missing) for run in runs}
        means = np.array([np.nan if c is None else _mean(c) for c in curves.values()])
        is_odd = np.zeros(len(runs), dtype=bool)
        is_odd[~np.isnan(means)] = sentinels(means[~np.isnan(means)], replace(known, missing=()))
        means[is_odd] = np.nan
        having = sorted(
            (r for r, y in zip(runs, means, strict=True) if y == y), key=lambda r: r.number
        )
        own = [curve for run in having if (curve := curves[run.number])]
        model, guide = self._fit(name, having, own, standing, is_final, settings.transform)
        odd = [run.number for run, lost in zip(runs, is_odd, strict=True) if lost]
        said = odd and f"{name} is far from any result in {runs_named(odd)}, and is left out there."
        notes = [*_notes(name, model), *([Note(said, is_loud=True)] if said else [])]
        return FittedCurve(name, model, guide, means, notes)

    def source(
        self, runs: Sequence[Run], standing: Standing, is_final: bool, name: str | tuple[str, ...]
    ) -> FittedSource:
        """The model of a curve; or of several numbers, which are fitted as one array."""
        if isinstance(name, str):
            found = self.fitted(name, runs, standing, is_final)
            curve = next(run.every_curve[name] for run in runs if name in run.every_curve)
            source = Source.of_curve(name, found.model, curve.axis is None)
            return FittedSource(
                source, found.notes, _outliers(found.model, compress(runs, ~np.isnan(found.means)))
            )
        runs = [run for run in runs if all(each in run.outputs for each in name)]
        values = np.array([[run.outputs[each] for each in name] for run in runs])
        centres, spreads = values.mean(axis=0), np.where(np.ptp(values, 0), values.std(axis=0), 1)
        curves = [Curve(row[None]) for row in (values - centres) / spreads]
        model, *_ = self._fit(", ".join(name), runs, curves, standing, is_final, "none")
        source = Source.of_outputs(name, model, centres, spreads)
        return FittedSource(source, model.parts.notes, _outliers(model, runs))

    def _fit(
        self,
        name: str,
        runs: Sequence[Run],
        curves: Sequence[Curve],
        standing: Standing,
        is_final: bool,
        transform: str | None,
    ) -> tuple[CurveEmulator, Quantity]:
        """The model of the ``curves`` of these runs, and its guide."""
        settings, key = self._settings, (name, is_final, *(run.number for run in runs))
        if key not in self._fits:
            if len(standing.unit(runs, distinct=True)) < self._config.fewest_points:
                raise InputError(
                    f'Too few points have given "{name}" for a model. Run the study further.'
                )
            means = [*map(_mean, curves)]
            data = results_of(name, runs, means, settings, standing, self._is_aside(name))
            task = Task(self._config, replace(data, streams=None), is_final=is_final)
            rng = generator(settings.seed, Stream.FIT, len(runs))
            with seeded_torch(rng), torch.enable_grad(), threads_for(data.points()):
                found = fit_curve(task, curves, transform)
            self._fits = dict([*self._fits.items()][1 - _KEPT :]) | {key: found}
        return self._fits[key]

    def _is_aside(self, name: str) -> bool:
        """Whether the goal is about something else, so that unnamed bounds are not of this."""
        wanted = self._settings.plan.outputs
        return name not in wanted and not any(
            n is None and t.may_be_curve for n, t in wanted.items()
        )

    @cached_property
    def _config(self) -> ModelConfig:
        return curve_config(self._settings)


def names_of_curves(runs: Sequence[Run]) -> list[str]:
    """In the order in which they first came."""
    return list(dict.fromkeys(name for run in runs for name in run.every_curve))


def curve_named(name: str | None, runs: Sequence[Run], of_goal: Collection[str | None]) -> str:
    """``name``, if the runs have such a curve; or else the goal's, or the only one."""
    if not (known := names_of_curves(runs)):
        raise InputError("No run has given a curve. Return a Series or an array as an output.")
    if name is not None and name not in known:
        raise InputError(unknown("curve", name, known))
    found = [name] if name else [each for each in known if each in of_goal] or known
    if len(found) > 1:
        raise InputError(f"There are several curves: {quoted(found)}. Name one.")
    return found[0]


def _cleaned(curve: Curve | None, codes: Sequence[float]) -> Curve | None:
    """Without the values that stand for no result. None if nothing is left."""
    curve = curve.without(codes) if curve is not None and len(codes) else curve
    return curve if curve is not None and np.isfinite(curve.values).any() else None


def _outliers(model: CurveEmulator, runs: Iterable[Run]) -> list[int]:
    """The numbers of the runs that a model was given, and has left out."""
    return [run.number for run in runs if run.number not in model.parts.means]


def _mean(curve: Curve) -> float:
    values = np.where(np.isinf(curve.values), np.nan, curve.values).ravel()
    return float(reduced(["mean"], curve.axis, values))


def _notes(name: str, model: CurveEmulator) -> list[Note]:
    notes = list(model.parts.notes)
    if model.explained < _LEAST_EXPLAINED and not model.parts.is_noisy:
        said = (
            f"The model of {name} should not be trusted: with each run left out, it explains "
            f"{max(model.explained, 0):.0%} of how the curves differ. Make more runs."
        )
        notes.append(Note(said, is_loud=True, is_grave=True))
    return notes
