"""Check a goal, by a short study."""

from collections.abc import Callable
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from seqdesign.goals import Goal, Question, require_answer, require_hooks, stored_identity
from seqdesign.report import write_html
from seqdesign.space import Space
from seqdesign.study import Study
from seqdesign.testing._checks import check, require

_STEPS = 3


def check_goal(
    goal: Goal,
    space: Space | None = None,
    simulator: Callable[..., Any] | None = None,
    **options: Any,
) -> None:
    """Raise a `CheckError` unless a goal keeps the contract.

    A short study of it must choose runs, answer, pick the same points after it is stored and
    resumed, measure its progress, be scored if the goal has a score, and draw its report.

    Args:
        space: By default the unit square, with inputs "a" and "b".
        simulator: A quick one. By default each output that the goal needs is a wave about zero.
        options: For the `Study`, such as ``noisy``.
    """
    space, label = space or Space({"a": (0, 1), "b": (0, 1)}), f"goal {type(goal).__name__}"
    with check(label, "hooks", "Subclass seqdesign.Goal, and pass an instance."):
        require_hooks(type(goal))
    with check(label, "identity", "Hold the options as numbers, text, lists and mappings."):
        stored_identity(goal)
    initial = 3 * space.dim + 2

    def study(steps: int, path: Path | None = None) -> Study:
        return Study(space, goal, initial + steps, initial, seed=0, path=path, **options)

    with check(label, "plan", "Return a Plan whose arguments are all that its criterion names."):
        simulator = simulator or _waves(space, goal, study(0).noisy)
        whole = study(_STEPS).run(simulator, progress=False)
    with check(label, "estimate", "Return a frozen dataclass that subclasses Answer."):
        require_answer(goal, whole.evidence.asked)
        caveats = goal.caveats(whole.evidence.asked)
        is_listed = not isinstance(caveats, str) and all(isinstance(c, str) for c in caveats)
        require(is_listed, "Its caveats are not a list of sentences.")
    cure = "Keep no state, and draw random numbers from evidence.rng() or evidence.step_rng()."
    with TemporaryDirectory() as folder:
        with check(label, "repeatability", cure):
            study(1, Path(folder, "study.db")).run(simulator, progress=False)
            resumed = study(_STEPS, Path(folder, "study.db")).run(simulator, progress=False)
            require(resumed.runs.equals(whole.runs), "A resumed study picked other points.")
            is_same = resumed.estimate().summary == whole.estimate().summary
            require(is_same, "The same runs gave another answer.")
        with check(label, "progress", "Return a mapping from names to numbers."):
            require(all(k.kind in "fiu" for k in whole.convergence().dtypes), "One is no number.")
        if type(goal).score is not Goal.score:
            with check(label, "score", "Name a field of the score in the attribute measure."):
                error = getattr(whole.score(simulator), goal.measure)
                require(isinstance(error, Real), f"Its {goal.measure} is not a number.")
        with check(label, "report", "Each plot takes the study and axes, and returns the axes."):
            write_html(whole, Path(folder, "report.html"))


def _waves(space: Space, goal: Goal, noisy: bool) -> Callable[[np.ndarray], dict[str, float]]:
    names = [name or "y" for name in Question(goal, space, noisy).plan.outputs]

    def simulate(x: np.ndarray) -> dict[str, float]:
        phases = 3 * space.to_unit(x) + np.arange(space.dim)
        return {name: float(np.sin(phases + 2 * k).sum()) for k, name in enumerate(names)}

    return simulate
