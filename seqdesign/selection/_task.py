"""One output's results at one step, with all that bears on the choice of its model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from seqdesign._errors import InputError
from seqdesign.models import (
    CensoredLikelihood,
    Parameters,
    as_array,
    dispersion_of,
    family_named,
    fewest_to_fit,
)
from seqdesign.selection import _policy as policy
from seqdesign.selection._config import ModelConfig
from seqdesign.selection._results import Results
from seqdesign.selection._scale import TRANSFORMS, OutputScale, scale_for
from seqdesign.selection._spec import Checkpoint, ModelSpec, Target


@dataclass(frozen=True)
class Task:
    """A model to be chosen and fitted.

    Attributes:
        previous: The checkpoint of the step before.
        is_final: Whether the fit is for answering, rather than for choosing the next run.
        new_runs: How many results have come since the last step.
        runs_left: How many more runs the budget allows.
        censored: The results that tie at one of the ``limits``. They are not among ``results``.
        around: If the results are one piece of an output, those of the whole.
        scale: That of another piece, if this one must share it.
    """

    config: ModelConfig
    results: Results
    target: Target = field(default_factory=Target)
    previous: Checkpoint | None = None
    is_final: bool = False
    new_runs: int = 0
    runs_left: float = math.inf
    censored: Results | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    around: Results | None = None
    scale: OutputScale | None = None

    @property
    def start(self) -> Parameters:
        """The parameters of the step before; empty if there are none."""
        return self.previous.parameters if self.previous else {}

    @property
    def learns_noise(self) -> bool:
        """Whether the noise of the runs has to be learnt from them."""
        return self.config.noisy and self.results.variances is None

    @property
    def is_noisy(self) -> bool:
        """Whether a result is more than the output at its point, if only by a known error."""
        return self.config.noisy or self.results.variances is not None

    @property
    def schedule(self) -> policy.Schedule:
        """How often its model is fitted and chosen."""
        return policy.NOISY if self.config.noisy else policy.EXACT

    @property
    def is_too_few(self) -> bool:
        """Whether assumed parameters would serve better than fitted ones."""
        fewest = max(fewest_to_fit(self.results.X.shape[-1]), self.config.fewest_points)
        return not self.results.has_points(fewest)

    @property
    def is_assumed(self) -> bool:
        """Whether it is a part of an output whose parameters cannot be fitted."""
        if self.around is None or self.config.is_named:
            return self.censored is not None and self.is_too_few
        return self.is_too_few or not np.ptp(self.results.y)

    @property
    def transforms(self) -> Sequence[str]:
        """The transforms to choose from, the plainest first."""
        is_open = self.target.may_transform and self.config.starts_warm and not self.is_noisy
        if self.scale or self.config.transform or not is_open:
            return [self.scale.transform if self.scale else self.config.transform or "none"]
        return TRANSFORMS

    def allows(self, rule: str) -> bool:
        """Whether the user has left the study to look for this feature."""
        return rule not in self.results.known.ruled_out

    def without(self, numbers: Sequence[int]) -> Self:
        """The task of the other runs."""
        if not numbers:
            return self
        return replace(self, results=self.results.among(numbers, invert=True), around=self.results)

    def regime(self, numbers: Sequence[int], scale: OutputScale) -> Self:
        """The task of a smaller regime, which takes the scale of the larger."""
        runs = self.results.among(numbers)
        return replace(self, results=runs, target=Target(), around=self.results, scale=scale)

    def scale_of(self, spec: ModelSpec) -> OutputScale:
        """The scale of a model of this form. It is an error if the transform cannot map a value."""
        if self.scale:
            return self.scale
        if (link := family_named(spec.likelihood).link) != "none":
            # Such a model takes the results as they are, and applies its link itself.
            low, high = (link == "logit" and self.two_values()) or (0.0, 1.0)
            return OutputScale(centre=low, spread=high - low)
        levels = [*self.target.levels, *self.results.reaches]
        return scale_for(self.results.y, spec.transform, levels, self.config.noisy, spec.origin)

    def can_take(self, spec: ModelSpec) -> bool:
        """Whether the transform of this form is the plainest, or else can map all the results."""
        if spec.transform == self.transforms[0]:
            return True
        with suppress(InputError):
            self.scale_of(spec)
            # At the origin the Jacobian is infinite.
            return bool(np.ptp(self.results.y)) and spec.origin not in self.results.y
        return False

    def build(self, spec: ModelSpec, scale: OutputScale) -> Any:
        """The smooth model of this form, not yet fitted."""
        results = self.results
        return self.config.build(
            results.X,
            results.outputs(scale),
            scale,
            train_Yvar=results.errors(scale),
            train_derivatives=results.slopes(scale),
            kernel=spec.kernel,
            warp=spec.warp or None,
            trend=self.config.trends.get(spec.trend or ""),
            outcome=spec.likelihood,
        )

    def two_values(self) -> tuple[float, float] | None:
        """The results of a fail and a pass: 0 and 1, or any two that one point has both given."""
        results = self.results
        values = np.unique(np.append(results.y, results.reaches))
        if np.isin(values, (0, 1)).all():
            return 0.0, 1.0
        if len(values) == 2:
            is_mixed = len({*zip(results.sites(), results.y, strict=True)}) > results.points()
            return (float(values[0]), float(values[1])) if is_mixed else None
        return None

    def censored_on(self, scale: OutputScale, model: Any) -> CensoredLikelihood:
        """The likelihood of the censored results, on the scale of a model of the others."""
        assert self.censored is not None
        runs, sign = self.censored, np.where(self.censored.y >= self.limits[1], 1, -1)
        noise = dispersion_of(model, runs.X) if self.learns_noise else runs.errors(scale)
        limit = scale.to_model(runs.y - (0 if runs.steps is None else sign * runs.steps / 2))
        return CensoredLikelihood.of(
            runs.X, limit, sign, 0 * limit if noise is None else as_array(noise).ravel()
        )
