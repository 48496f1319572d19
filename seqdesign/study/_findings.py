"""What a study's model says about the inputs, whatever the goal, by name and in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from seqdesign import analysis
from seqdesign._errors import InputError, unknown, warn
from seqdesign.analysis import Diagnostics
from seqdesign.goals import Answer, Evidence
from seqdesign.space import as_built

_NAMED_INPUTS = 3
_PAIRED_INPUTS = 6
_SAMPLE, _DRAWS = 256, 100
# A smaller share of the variance is not worth a mention.
NEGLIGIBLE = 0.01


@dataclass(frozen=True, repr=False)
class Integral(Answer):
    """The output's integral against the inputs' distribution, which is its mean over the space.

    Attributes:
        sd: The error of ``value``: the model's, and that of the sampling.
        interval: A 95% interval.
        summary: The same in a sentence.
    """

    output: str
    value: float
    sd: float
    interval: tuple[float, float]
    summary: str


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Answer):
    """How the output's variance is shared among the inputs.

    Attributes:
        indices: By input, Sobol' indices with 95% bounds. ``first`` is the share that the input
            explains alone, and ``total`` the share that involves it at all. If the inputs are
            dependent, ``first`` includes what it says of the others, and ``total`` is what stays
            unexplained without it. For up to eight such inputs, ``shapley`` shares the whole out.
        pairs: For pairs of the independent inputs that interact most, the ``share`` of both.
        summary: The main points in words.
        noise_share: For a noisy output the indices are of its mean. This is the share of one run's
            variance that is noise, and that they so leave out.
    """

    output: str
    indices: pd.DataFrame
    pairs: pd.DataFrame
    summary: str
    noise_share: float | None = None


class Findings:
    """The analysis of one output. Each part is worked out once for the same runs."""

    def __init__(self, evidence: Evidence, output: str) -> None:
        self.output, self._evidence, self._space = output, evidence, evidence.space
        self._emulator = evidence.emulators[output].of_mean

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The `Diagnostics` of the output's model over the whole space."""
        if self._emulator.is_exact:
            raise InputError(f"{self.output} is known exactly, so it has no model to check.")
        return analysis.diagnose(self._emulator.output, self.output)

    def distrust(self) -> str | None:
        """Why the model should not be trusted, if it can be checked and fails."""
        is_checked = self._emulator.output.can_be_checked and not is_complete(self._evidence)
        is_checked &= not self._evidence.curve_of(self.output)  # A curve has checks of its own.
        return self.diagnostics.warning if is_checked else None

    def doubts(self) -> list[str]:
        """The results left in doubt, and any `distrust`."""
        grave = [note.text for note in self._evidence.notes if note.is_grave]
        return list(filter(None, [*grave, self.distrust()]))

    def warned(self) -> "Findings":
        """Warn the caller of a study's method of its `doubts`."""
        for cause in self.doubts():
            warn(cause)
        return self

    def integral(self) -> Integral:
        """See `Study.integral`."""
        found = analysis.integral(self._emulator, as_built(self._space), self._evidence.rng())
        value, sd, low, high = map(float, found)
        digits = int(np.clip(np.log10(abs(value) / sd) + 2, 4, 12)) if sd > 0 and value else 4
        doubt = "" if np.isnan(sd) else f" (95% interval {low:.{digits}g} to {high:.{digits}g})"
        summary = f"Averaged over the inputs, {self.output} is {value:.{digits}g}{doubt}."
        return Integral(self.output, value, sd, (low, high), summary)

    def effect(self, inputs: Sequence[str]) -> pd.DataFrame:
        """See `Study.effect`."""
        self._require_no_constraints()
        space = self._space
        columns = [space.axis(name) for name in inputs]
        if len(inputs) not in (1, 2) or len(set(inputs)) < len(inputs):
            raise InputError("Name one input for its main effect, or two for their interaction.")
        grid, found = analysis.effect(self._emulator, space.domain, columns, self._evidence.rng())
        names = (self.output + suffix for suffix in ("", "_sd", "_lower", "_upper"))
        table = space.frame(space.settable(grid))[list(inputs)]
        return table.assign(**dict(zip(names, found, strict=True)))

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """See `Study.sensitivity`."""
        self._require_no_constraints()
        if not (emulator := self._emulator).noisy:
            return self._indices(self.output)
        points = self._space.domain.sample(_SAMPLE, rng := self._evidence.rng())
        noise = np.square(emulator.run_sd(points)).mean()
        # The prediction is smoother than the truth, so it would leave too much to the noise.
        signal = emulator.scale.from_model(emulator.draws(points, _DRAWS, rng)).var(axis=1).mean()
        found, share = (
            self._indices(f"the mean of {self.output}"),
            noise / (noise + signal),
        )
        said = f"That leaves out the noise, which is {share:.0%} of the variance of one run."
        return replace(found, summary=f"{found.summary} {said}", noise_share=float(share))

    def _indices(self, subject: str) -> Sensitivity:
        names, domain, rng = self._space.varying, self._space.domain, self._evidence.rng()
        measure = analysis.dependent_indices if domain.is_dependent else analysis.sobol_indices
        found = measure(self._emulator, domain, rng)
        parts = {"": found.value, "_lower": found.lower, "_upper": found.upper}
        indices = pd.DataFrame(
            {
                kind + suffix: values[row]
                for row, kind in enumerate(("first", "total", "shapley")[: len(found.value)])
                for suffix, values in parts.items()
            },
            pd.Index(names, name="input"),
        )
        if domain.is_dependent:
            none = pd.DataFrame({"input": [], "other": [], "share": []})
            return Sensitivity(self.output, indices, none, _of_dependent(subject, indices))
        interacting = np.argsort(found.value[0] - found.value[1])[:_PAIRED_INPUTS].tolist()
        strengths = analysis.pair_strengths(self._emulator, domain, interacting, rng)
        rows = [(names[i], names[j], share) for (i, j), share in strengths.items()]
        pairs = pd.DataFrame(sorted(rows, key=lambda r: -r[2]), columns=["input", "other", "share"])
        return Sensitivity(self.output, indices, pairs, _in_words(subject, indices, pairs))

    def _require_no_constraints(self) -> None:
        if self._space.constraints:
            raise InputError(
                "Effects and Sobol' indices need independent inputs, and constraints tie these "
                "together. Tell the runs to a study of a box that lies inside the region."
            )


def findings(evidence: Evidence, output: str | None = None) -> Findings:
    """The `Findings` of an output, by default the main one, at the highest fidelity."""
    found = evidence.at_top.once(_of_each_output)
    if output not in (None, *found):
        raise InputError(unknown("modelled output", output, found))
    return found[output or evidence.output]


def _of_each_output(evidence: Evidence) -> dict[str, Findings]:
    return {name: Findings(evidence, name) for name in evidence.emulators}


def is_complete(evidence: Evidence) -> bool:
    """Whether every point of the space has been run, so that none is guessed."""
    size = evidence.space.domain.size
    return not evidence.parent and size <= len(evidence.X) and size <= len(evidence.eligible_points)


def _in_words(output: str, indices: pd.DataFrame, pairs: pd.DataFrame) -> str:
    ranked = indices.sort_values("total", ascending=False)
    leading = ranked[ranked.total >= NEGLIGIBLE][:_NAMED_INPUTS]
    if leading.empty:
        return f"The model of {output} does not vary with any input."
    (name, total), *rest = leading.total.items()
    others = "".join(f", {other} in {share:.0%}" for other, share in rest)
    sentences = [f"Of the variance of {output}, {name} has a part in {total:.0%}{others}."]
    for pair in pairs[pairs.share >= NEGLIGIBLE][:1].itertuples():
        sentences += [f"{pair.input} and {pair.other} interact most, in {pair.share:.0%} of it."]
    if idle := list(ranked.index[ranked.total_upper < NEGLIGIBLE]):
        sentences += [f"Under {NEGLIGIBLE:.0%} involves {' or '.join(idle)}."]
    return " ".join(sentences)


def _of_dependent(output: str, indices: pd.DataFrame) -> str:
    kind = "shapley" if "shapley" in indices else "first"
    leading = indices[kind][indices[kind] >= NEGLIGIBLE].nlargest(_NAMED_INPUTS)
    if leading.empty and indices.total.max() < NEGLIGIBLE:
        return f"The model of {output} does not vary with any input."
    shares = ", ".join(f"{name} {share:.0%}" for name, share in leading.items()) or "under 1% each"
    how = "Shapley effects share out" if kind == "shapley" else "Each alone explains this much of"
    return (
        f"The inputs are dependent, so each also acts through the others. {how} the variance of "
        f"{output}: {shares}."
    )
