"""The plain values that a study is made of."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from seqdesign.tables import Curve, gathered, place_of

Status = Literal["pending", "done", "failed", "abandoned", "dropped"]
Inputs = tuple[Any, ...]


class Job(NamedTuple):
    """An attempt at a run: a command's, in a folder of its own, or one that was handed out.

    Attributes:
        folder: Its name, within the study's folder of runs. Empty if there is none to read.
        version: The simulator that was prepared there.
        queue: The one that the study submits it to, if any.
        number: What the queue calls it, once that is known.
        token: The name of a file by which the folder is known to be this attempt's.
        is_out: Whether it is handed off, so that it may be made whether or not the study runs.
        reading: A digest of the patterns by which its result was read.
    """

    folder: str
    version: int = 0
    queue: str | None = None
    number: str | None = None
    token: str = ""
    is_out: bool = True
    reading: str = ""


@dataclass(frozen=True)
class Run:
    """One simulator call.

    Attributes:
        number: Counts from 1, in the order asked or told.
        inputs: In the user's units and the space's order. A category is its own text.
        step: The step that asked for it; None if it was told unasked.
        arrival: Counts from 1 in the order that results came in; None until there is one.
        former: The status that a dropped run had.
        version: Which of the study's stored simulators gave its result, counting from 0.
        stream: Runs with the same one share their random numbers. None if they are its own.
        curves: The outputs that are no numbers. A short one may be among ``outputs`` instead, as
            the columns in which it came.
    """

    number: int
    inputs: Inputs
    step: int | None = None
    status: Status = "pending"
    outputs: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    arrival: int | None = None
    former: Status | None = None
    version: int = 0
    stream: int | None = None
    curves: dict[str, Curve] = field(default_factory=dict)
    job: Job | None = None

    @property
    def is_asked(self) -> bool:
        """Whether ``ask`` has handed it out, with no folder, for someone else to make."""
        return bool(self.job and self.job.is_out and not self.job.folder)

    @property
    def is_out(self) -> bool:
        """Whether its folder has been handed to a queue, the study's or the user's."""
        return bool(self.job and self.job.is_out and self.job.folder)

    @property
    def is_awaited(self) -> bool:
        """Whether a queue has its folder, and the result is still to come."""
        return self.status == "pending" and self.is_out

    @property
    def is_queued(self) -> bool:
        """Whether its folder has been handed to a queue by the study itself."""
        return bool(self.job and self.job.is_out and self.job.queue)

    @property
    def job_number(self) -> str:
        """What a queue calls its job; empty if that is not known."""
        return (self.job and self.job.number) or ""

    @cached_property
    def every_curve(self) -> dict[str, Curve]:
        """The curves, whether they came whole or as columns, less what restarts replaced."""
        return gathered(self.outputs) | {name: c.latest for name, c in self.curves.items()}

    @property
    def results(self) -> dict[str, Any]:
        """The numbers and the curves together, as they are stored."""
        return self.outputs | self.curves

    @property
    def has_results(self) -> bool:
        """Whether it has any number or curve."""
        return bool(self.outputs or self.curves)

    def as_corrected(self) -> str:
        """The `reason` that keeps its results, once others replace them."""
        was = ", ".join(f"{name} = {value!r}" for name, value in self.results.items())
        return f"Corrected from {was}. {self.reason}".strip()

    def has(self, output: str) -> bool:
        """Whether it has this number or curve."""
        return output in self.outputs or output in self.every_curve

    def lacking(self, outputs: Sequence[str]) -> list[str]:
        """The ``outputs`` that it has neither as a number or a curve, nor as a place on a curve."""
        whole = self.with_columns(outputs)
        return [name for name in outputs if not whole.has(name)]

    def with_job(self, **changes: Any) -> Self:
        """A copy with these fields of its job changed, if it has a job."""
        return replace(self, job=self.job._replace(**changes)) if self.job else self

    def with_columns(self, names: Iterable[str]) -> Self:
        """A copy whose ``outputs`` also have the ``names`` that are places on its curves."""
        found = {}
        for name in names:
            parts = None if name in self.outputs else place_of(name)
            curve = parts and self.every_curve.get(parts[0])
            if parts and curve and math.isfinite(value := curve.value(parts[1])):
                found[name] = value
        if not found:
            return self
        return replace(self, outputs=self.outputs | found, curves=self.every_curve)

    @property
    def is_charged(self) -> bool:
        """Whether it counts against the budget."""
        return self.status not in ("abandoned", "dropped")


class Origin(NamedTuple):
    """What chose ``count`` runs from the number ``first`` on, with what, and in how long.

    ``fallback`` says what was used instead, if a fit or the search failed numerically.
    """

    first: int
    count: int  # type: ignore[assignment]
    chosen_by: str
    model: str
    seconds: float
    fallback: str = ""


@dataclass(frozen=True)
class Step:
    """One choice of next runs.

    Attributes:
        seen: The last `Run.arrival` that it knew of.
        memory: For each output, what rebuilds its model and starts the next fit. Empty if the
            step needed no model.
        chosen: The point that the criterion picked first, on the unit cube.
        origins: One for each of its points. Formats 1 and 2 have none.
    """

    number: int
    seen: int
    memory: dict[str, Any] = field(default_factory=dict)
    chosen: list[float] | None = None
    origins: tuple[Origin, ...] = ()


@dataclass(frozen=True)
class Change:
    """Something done to the study other than asking and telling.

    Attributes:
        time: In UTC, as ISO 8601.
        text: What was done, in a sentence.
        runs: How many runs there were then.
        stale_steps: The models of this many first steps no longer fit the study.
        before: For a revision, the settings that it replaced.
    """

    time: str
    text: str
    runs: int
    stale_steps: int = 0
    before: dict[str, Any] | None = None
