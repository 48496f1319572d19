"""What to say beside an answer, and whether to trust it."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from seqdesign._errors import quoted
from seqdesign.analysis import Diagnostics, doubt_near, largest_gap
from seqdesign.goals import Answer, Evidence, Goal, Plan, in_words, point_by_name
from seqdesign.selection import Note
from seqdesign.space import as_built, is_within
from seqdesign.study._findings import Findings, findings, is_complete

_SAMPLE = 1024
# A gap is worth a caveat if it holds this share of the space, and as much as this many runs would.
_LARGE_GAP, _RUNS_OF_A_GAP = 0.2, 5
# The same if the runs leave out this share of an input's values, and chance would hardly do that.
_UNVISITED, _BAD_LUCK = 0.35, 1e-3
# Candidates with less spread than this on the unit cube are a crowd, not a covering of it.
_EVEN_SPREAD = 0.15
# Below this explained share, a model has no skill even at an answer that needs only part of it.
_NO_SKILL = 0.2
# Whole numbers must repeat this often before that means anything.
_EQUAL_BY_CHANCE = 30


class Verdict:
    """The caveats on a goal's answer, from the goal, the fits and the checks."""

    def __init__(self, goal: Goal, plan: Plan, evidence: Evidence) -> None:
        self._goal, self._evidence = goal, evidence
        self._targets = dict(zip(evidence.outputs, plan.outputs.values(), strict=True))

    def diagnostics(self, of_output: Findings) -> Diagnostics:
        """One output's figures; and the verdict on the answer, or if aside from it, on itself."""
        found, own = of_output.diagnostics, of_output.evidence.whole
        grave, said, subject = [note.text for note in self.notes if note.is_grave], [], "answer"
        if own is not self._evidence:
            grave, subject = [*of_output.doubts(), found.warning or "", *_unseen(own)], "model"
            said = [n.text for n in own.notes if not (n.is_grave or n in self._evidence.notes)]
        elif not own.emulators[of_output.output].output.can_be_checked:
            grave.append(self._doubt(of_output.output) or "")  # Only now have folds been fitted.
        warning = " ".join(filter(None, dict.fromkeys(grave))) or None
        verdict = warning or f"Nothing here speaks against the {subject}."
        return replace(found, warning=warning, summary=" ".join([found.summary, verdict, *said]))

    @cached_property
    def answer(self) -> Answer:
        """The goal's estimate, with every caveat listed, and added to its summary."""
        answer = copy.copy(self._evidence.asked.once(self._goal.estimate))
        caveats = tuple(dict.fromkeys([*(note.text for note in self.notes), *answer.caveats]))
        summary = " ".join([answer.summary, *(c for c in caveats if c not in answer.summary)])
        # A plugin's answer may be frozen, and need not have declared the field.
        object.__setattr__(answer, "caveats", caveats)
        object.__setattr__(answer, "summary", summary)
        return answer

    @cached_property
    def notes(self) -> list[Note]:
        """Every caveat, the grave ones first."""
        evidence = self._evidence
        checked = [name for name, each in evidence.emulators.items() if each.output.can_be_checked]
        loud = [*self._goal.caveats(evidence.asked), *filter(None, map(self._doubt, checked))]
        loud += _of_equal_replicates(evidence.modelled)
        notes = [Note(text, is_loud=True, is_grave=True) for text in loud]
        notes += [Note(text, is_grave=True) for text in _unseen(evidence)]
        return sorted([*notes, *evidence.notes], key=lambda note: not note.is_grave)

    def _doubt(self, output: str) -> str | None:
        if is_complete(self._evidence) or self._evidence.curve_of(output):
            return None
        whole, target = findings(self._evidence, output).diagnostics, self._targets[output]
        emulator = self._evidence.at_top.emulators[output].output
        if not target.is_local or (whole.explained < _NO_SKILL and not emulator.scale.is_limited):
            return whole.warning
        return doubt_near(emulator, output, target)


def _of_equal_replicates(evidence: Evidence) -> list[str]:
    """A caveat if a noisy simulator's runs differ between points, and never at one."""
    results = np.column_stack([*evidence.outputs.values()])
    if not evidence.noisy or not np.ptp(results, axis=0).any():
        return []
    points = len(np.unique(evidence.X, axis=0))
    # Few values can agree by chance, as passes do far from an edge.
    needed = _EQUAL_BY_CHANCE if not (results % 1).any() else 2
    if (
        len(results) - points < needed
        or len(np.unique(np.hstack([evidence.X, results]), axis=0)) > points
    ):
        return []
    return [
        "Every run equals the others at its point, so the simulator may be fixing its own seed. "
        "Then the answer is that of one random stream, and not of the mean. Have it use the rng or "
        "the {seed} that it is given; or, if it is not random, leave noisy out."
    ]


def _unseen(evidence: Evidence) -> Iterator[str]:
    """Inputs that the runs have not ranged over; or else the largest gap, if it is large."""
    space = evidence.space
    tried = np.unique(np.vstack([evidence.X, evidence.failed]), axis=0)
    if not is_within(tried).all(axis=1).any():
        yield "No run lies within the bounds of the space, so the answer is a guess."
        return
    sample = as_built(space).sample(_SAMPLE, evidence.rng())
    outside = np.mean((sample < tried.min(axis=0)) | (sample > tried.max(axis=0)), axis=0)
    is_rare = len(tried) * (1 - outside) ** (len(tried) - 1) < _BAD_LUCK
    is_still = (np.ptp(tried, axis=0) == 0) & (outside > 0)
    low, high = space.numbers([tried.min(axis=0), tried.max(axis=0)])
    columns = np.flatnonzero(is_still | ((outside > _UNVISITED) & is_rare))
    for k in (k for k in columns.tolist() if k not in space.domain.categories):
        seen = (
            f"is {low[k]:.4g} in every run"
            if is_still[k]
            else f"has only ranged from {low[k]:.4g} to {high[k]:.4g}"
        )
        yield f"The input {space.varying[k]} {seen}, so its effect elsewhere is a guess."
    for k, count in space.domain.categories.items():
        codes = np.setdiff1d(*(np.rint(points[:, k] * (count - 1)) for points in (sample, tried)))
        if untried := [space.inputs[space.varying[k]].values[int(code)] for code in codes]:
            yield f"No run has {space.varying[k]} = {quoted(untried)}, so its effect is a guess."
    is_even = space.domain.is_uniform and sample.std(axis=0).mean() > _EVEN_SPREAD
    gap = largest_gap(sample, tried)
    if not len(columns) and is_even and gap.share >= max(_LARGE_GAP, _RUNS_OF_A_GAP / len(tried)):
        yield (
            f"About {gap.share:.0%} of the space has no run near it, around "
            f"{in_words(point_by_name(space, gap.point), space)}."
        )
