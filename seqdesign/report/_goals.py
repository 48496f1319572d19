"""The figures of particular goals, for users who draw their own."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from seqdesign._errors import InputError
from seqdesign.figures import as_asked, axes, draw_contour
from seqdesign.goals import Contour, Maximum, Minimum, Region, TailGoal
from seqdesign.report._goal_figures import draw_optimum, draw_region
from seqdesign.report._goal_sections import drawn_levels
from seqdesign.study import Study


def plot_contour(
    study: Study,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the prediction, the contour with its 95% band, and the runs in order.

    Args:
        inputs: The two inputs on the axes. By default, those that matter most.
        at: Where to hold the others. By default the slice passes through the point of the
            contour that is nearest the centre of the space.
    """
    levels, failing = levels_of(study)[study.evidence.output]
    return draw_contour(as_asked(study), ax, levels=levels, failing=failing, inputs=inputs, at=at)


def levels_of(study: Study) -> dict[str, tuple[list[float], list[bool]]]:
    """For each output: the levels that the goal is about, and which stretches between them fail."""
    evidence, targets = study.evidence.asked, study.question.plan.outputs.values()
    found: dict[str, tuple[list[float], list[bool]]] = {
        name: (sorted(target.levels), [])
        for name, target in zip(evidence.outputs, targets, strict=True)
    }
    if isinstance(study.goal, Contour):
        found[evidence.output] = list(study.goal.levels), []
    if isinstance(study.goal, TailGoal):
        found[evidence.output] = drawn_levels(study.goal, evidence)
    return found


def plot_region(
    study: Study,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw each point's probability of being inside a `Region`, its boundary, and the runs.

    ``inputs`` and ``at`` are as for `plot_surface`, but by default the slice passes through the
    region.
    """
    if not isinstance(study.goal, Region):
        raise InputError("plot_region is for a study whose goal is a Region.")
    view = as_asked(study)
    return draw_region(
        view, ax, event=study.goal.scope.limits.met(view.evidence), inputs=inputs, at=at
    )


def plot_optimum(
    study: Study, ax: Axes | None = None, *, inputs: Sequence[str] | None = None
) -> Axes:
    """Draw the prediction through the best point of a `Minimum` or `Maximum`, among its limits.

    ``inputs`` are as for `plot_surface`.
    """
    if not isinstance(study.goal, Minimum | Maximum):
        raise InputError("plot_optimum is for a study whose goal is a Minimum or a Maximum.")
    return draw_optimum(as_asked(study), axes(ax), goal=study.goal, inputs=inputs)
