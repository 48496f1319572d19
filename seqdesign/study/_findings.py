"""What a study's model says about the inputs, whatever the goal, by name and in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from seqdesign import analysis
from seqdesign._errors import InputError
from seqdesign.analysis import CurveResponse, Diagnostics, Response
from seqdesign.goals import Answer, Evidence
from seqdesign.quantities import mean_of
from seqdesign.space import as_built

_NAMED_INPUTS = 3
_PAIRED_INPUTS = 6
_SAMPLE = 256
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
            Of a curve, each is a share of its variance summed along the axis.
        pairs: For pairs of the independent inputs that interact most, the ``share`` of both.
        summary: The main points in words.
        noise_share: For a noisy output the indices are of its mean. This is the share of one run's
            variance that is noise, and that they so leave out.
        along: Of a curve, the ``indices`` at each place, which has a row. The columns are pairs,
            so ``along["total"]`` has one for each input. None for a number.
    """

    output: str
    indices: pd.DataFrame
    pairs: pd.DataFrame
    summary: str
    noise_share: float | None = None
    along: pd.DataFrame | None = None


class Findings:
    """The analysis of one output, at the highest fidelity. Each part is worked out once.

    Attributes:
        name: The output, the formula or the curve.
        output: Its emulator's name in ``evidence``. For a curve that is of its mean, which stands
            for it in an integral and in effects.
        curve: The model of the curve, if it is one.
    """

    def __init__(self, evidence: Evidence, name: str) -> None:
        self.name, self.evidence, self._space = name, evidence, evidence.space
        self.curve = evidence.curves.get(name)
        self.output = mean_of(name) if self.curve else name
        self._emulator = emulator = evidence.emulators[self.output].of_mean
        self.response = Response(emulator)
        if self.curve:
            self.response = CurveResponse.of(emulator, self.curve, evidence.usual)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The `Diagnostics` of the output's model over the whole space."""
        if self.curve:
            return analysis.diagnose_curve(self.curve, self.name)
        if self._emulator.is_exact:
            raise InputError(f"{self.output} is known exactly, so it has no model to check.")
        return analysis.diagnose(self._emulator.output, self.output)

    def distrust(self) -> str | None:
        """Why the model should not be trusted, if it can be checked and fails."""
        is_checked = self._emulator.output.can_be_checked and not is_complete(self.evidence)
        is_checked &= not self.evidence.curve_of(self.output)  # A curve has checks of its own.
        return self.diagnostics.warning if is_checked else None

    def doubts(self) -> list[str]:
        """The results left in doubt, and any `distrust`."""
        grave = [note.text for note in self.evidence.notes if note.is_grave]
        return list(filter(None, [*grave, self.distrust()]))

    def integral(self) -> Integral:
        """See `Study.integral`."""
        found = analysis.integral(self._emulator, as_built(self._space), self.evidence.rng())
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
        grid, found = analysis.effect(self._emulator, space.domain, columns, self.evidence.rng())
        names = (self.output + suffix for suffix in ("", "_sd", "_lower", "_upper"))
        table = space.frame(space.settable(grid))[list(inputs)]
        return table.assign(**dict(zip(names, found, strict=True)))

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """See `Study.sensitivity`."""
        self._require_no_constraints()
        response, left_out = self.response, ""
        if isinstance(response, CurveResponse):
            whole, response = response, response.where_common()
            if lost := len(whole.places) - len(response.places):
                left_out = f" That leaves out {lost} places, which many runs do not reach."
        if not self._emulator.noisy:
            found = self._indices(response, self.name)
            return replace(found, summary=found.summary + left_out)
        points = self._space.domain.sample(_SAMPLE, rng := self.evidence.rng())
        noise = response.weights @ np.square(response.run_sd(points)).mean(-1)
        # The prediction is smoother than the truth, so it would leave too much to the noise.
        drawn = np.concatenate([batch.var(-1) for batch in response.draws(points, rng)])
        share = float(noise / (noise + drawn.mean(0) @ response.weights))
        found = self._indices(response, f"the mean of {self.name}")
        said = f" That leaves out the noise, which is {share:.0%} of the variance of one run."
        return replace(found, summary=found.summary + said + left_out, noise_share=share)

    def _indices(self, response: Response, subject: str) -> Sensitivity:
        names, domain, rng = self._space.varying, self._space.domain, self.evidence.rng()
        measure = analysis.dependent_indices if domain.is_dependent else analysis.sobol_indices
        found = measure(response, domain, rng)
        kinds = ("first", "total", "shapley")[: found.value.shape[1]]
        columns = [kind + suffix for kind in kinds for suffix in ("", "_lower", "_upper")]
        whole, *places = np.stack([found.value, found.lower, found.upper], axis=2)
        inputs, along = pd.Index(names, name="input"), None
        indices = pd.DataFrame(whole.reshape(len(columns), -1).T, inputs, columns)
        if isinstance(response, CurveResponse):
            labels = pd.MultiIndex.from_product([columns, inputs])
            along = pd.DataFrame(np.reshape(places, (len(places), -1)), rows_of(response), labels)
            subject += " over all its places"
        strengths = {}
        if not domain.is_dependent:
            interacting = np.argsort((indices["first"] - indices.total).to_numpy())[:_PAIRED_INPUTS]
            strengths = analysis.pair_strengths(response, domain, interacting.tolist(), rng)
        rows = [(names[i], names[j], share) for (i, j), share in strengths.items()]
        pairs = pd.DataFrame(sorted(rows, key=lambda r: -r[2]), columns=["input", "other", "share"])
        words = _of_dependent if domain.is_dependent else partial(_in_words, pairs=pairs)
        return Sensitivity(self.name, indices, pairs, words(subject, indices), along=along)

    def _require_no_constraints(self) -> None:
        if self._space.constraints:
            raise InputError(
                "Effects and Sobol' indices need independent inputs, and constraints tie these "
                "together. Tell the runs to a study of a box that lies inside the region."
            )


def findings(evidence: Evidence, output: str | None = None) -> Findings:
    """The `Findings` of one of the evidence's outputs or curves, by default the main one."""
    found = evidence.at_top.once(_of_each_output)
    return found[output or evidence.curve_of(evidence.output) or evidence.output]


def _of_each_output(evidence: Evidence) -> dict[str, Findings]:
    return {name: Findings(evidence, name) for name in [*evidence.emulators, *evidence.curves]}


def rows_of(response: CurveResponse) -> pd.Index:
    """The index of a table with a row for each place: a curve's axis, or a field's subscripts."""
    model, shape = response.model, response.model.parts.runs.shape
    if len(shape) == 1:
        return pd.Index(model.dated(model.axis[response.places]), name="place")
    names = ["row", "column"] if len(shape) == 2 else [f"axis{k}" for k in range(len(shape))]
    return pd.MultiIndex.from_arrays(np.unravel_index(response.places, shape), names=names)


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
