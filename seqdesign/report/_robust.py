"""The mean and the spread across the environment, along one control."""

import numpy as np
from matplotlib.axes import Axes

from seqdesign.goals import MRobust, VRobust
from seqdesign.report._style import ANSWER, MODEL, MUTED, axes, legend, literal
from seqdesign.study import Study


def draw_robust(study: Study, ax: Axes | None = None, *, control: str) -> Axes:
    """Vary ``control`` through the answer, and shade where the bound is broken."""
    goal, space, evidence = study.goal, study.space, study._evidence()
    assert isinstance(goal, MRobust | VRobust)
    answer = study.estimate().point
    middle = space.from_unit(np.full(space.dim, 0.5))
    through = space.to_unit([answer.get(n, v) for n, v in zip(space.names, middle, strict=True)])
    points, column = np.tile(through, (200, 1)), space.names.index(control)
    points[:, column] = np.linspace(0, 1, len(points))
    moments = goal._moments(lambda p: evidence.predicted(p)[evidence.output], space, points)
    x, mean, sd = space.from_unit(points)[:, column], moments[0], np.sqrt(moments[1])

    ax = axes(ax)
    ax.plot(x, mean, color=MODEL, label="mean")
    ax.fill_between(x, mean - sd, mean + sd, color=MODEL, alpha=0.2, lw=0, label="± one sd")
    broken = moments[1 - goal._minimised] > goal._bound
    across = ax.get_xaxis_transform()
    ax.fill_between(
        x, 0, 1, broken, transform=across, color=MUTED, alpha=0.15, lw=0, label="breaks the bound"
    )
    ax.axvline(answer[control], color=ANSWER, label="best")
    ax.set(xlabel=literal(control), ylabel=literal(f"{evidence.output} across the environment"))
    if getattr(space.inputs[control], "log", False):
        ax.set_xscale("log")
    legend(ax)
    return ax
