"""What to make of results as they come: what to warn of, and when to make no more runs."""

from collections.abc import Iterable

from seqdesign._errors import SimulatorError, runs_named, warn
from seqdesign.models import falling_back
from seqdesign.simulators import Result
from seqdesign.store import Inputs, Run, Store, derivatives_of, misnamed
from seqdesign.study._history import History
from seqdesign.study._planning import FIRST_FAILURES, LATER_FAILURES
from seqdesign.study._recorder import Recorded
from seqdesign.study._settings import Settings
from seqdesign.study._versions import of_outdated


class Judge:
    """Follows the results of one call of `Study.run` or `Study.collect`.

    Attributes:
        hopeless: Why no run should be started. A slow success, still in flight, lifts that.
        failed_at: The points at which any run has failed.
    """

    def __init__(self, settings: Settings, store: Store, history: History) -> None:
        self._settings, self._store, self._history = settings, store, history
        self.hopeless: SimulatorError | None = None
        self.failed_at = {run.inputs for run in store.having("failed")}
        self._failing: set[Inputs] = set()  # The points tried since the last success.
        self._failures: list[Run] = []
        self._said: set[str] = set()

    def __call__(self, recorded: Recorded) -> None:
        run, result, is_misfit = recorded
        if run.status == "done":
            self.say(result.remarks)
            self.hopeless, self._failing = None, set()
            self._check_derivatives(run, result)
            self._history.refuse_unfit_curves([run])
            return
        self._failures.append(run)
        self._failing.add(run.inputs)
        self.failed_at.add(run.inputs)
        if cause := self._cause_to_stop(is_misfit):
            self.hopeless = SimulatorError(
                f"{cause} Run {run.number}: {run.reason}\nOnce that is mended, study.retry() or "
                "seqdesign retry makes them again, at no cost."
            )
            self.hopeless.__cause__ = result.error

    def say(self, remarks: Iterable[str]) -> None:
        """Warn of each at once, while the user can still stop the study; but never twice."""
        for remark in remarks:
            if remark not in self._said:
                self._said.add(remark)
                warn(remark)

    def warn_of_results(self) -> None:
        """Warn of results that are of another simulator, and of this call's failures."""
        self.say(note.text for note in of_outdated(self._store, is_shared=False))
        # The answer's caveat would say the same, without the names of private files.
        self._said.update(note.text for note in of_outdated(self._store))
        for last in self._failures[-1:]:
            warn(f"{len(self._failures)} of the runs failed. Run {last.number}: {last.reason}")

    def warn_at_the_end(self, takes_asked: bool) -> None:
        """`warn_of_results`, of the runs that are still awaited, and of the answer's caveats."""
        self._store.refresh()
        self.warn_of_results()
        pending = self._store.having("pending")
        if asked := [run.number for run in pending if run.is_asked and not takes_asked]:
            warn(
                f"The study still waits for {runs_named(asked)}, which ask handed out. Tell or "
                "abandon those; or to make them here, run with take_asked=True, or --take-asked."
            )
        if waiting := [run.number for run in pending if run.is_out]:
            warn(
                f"The study still waits for the exit status of {runs_named(waiting)}. Collect that "
                "later; or, if no job is making it, abandon it."
            )
        with falling_back("no caveat"):  # The estimate will say why.
            if self._history.can_fit():
                self.say(note.text for note in self._history.verdict().notes if note.is_loud)

    def _cause_to_stop(self, is_misfit: bool) -> str:
        settings, store = self._settings, self._store
        store.refresh()
        failed = store.having("failed")
        is_spent = settings.left(failed) < settings.cheapest
        points = len({run.inputs for run in failed})
        is_enough = points >= min(FIRST_FAILURES, settings.space.domain.size)
        if (is_misfit or is_spent or is_enough) and not store.having("done"):
            return f"No run has succeeded, of {len(failed)}."
        if len(self._failing) >= LATER_FAILURES:
            return f"The last {len(self._failing)} points have all failed. Run again to go on."
        return ""

    def _check_derivatives(self, run: Run, result: Result) -> None:
        """Stop at derivatives that have never been usable, before more runs are spent on them."""
        outputs, inputs = self._history.output_names(result.outputs), self._settings.space.names
        if fault := result.left_out or misnamed(result.outputs, outputs, inputs):
            message = f"Run {run.number} is stored, but its derivatives are not used. {fault}"
            if not any(
                any(derivatives_of(r.outputs, outputs[0], inputs)) for r in self._store.runs
            ):
                raise SimulatorError(message)
            warn(message)
