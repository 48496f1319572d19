"""Can the model be trusted?"""

from matplotlib.axes import Axes

from seqdesign.figures import MODEL, MUTED, axes, literal
from seqdesign.quantities import Z95
from seqdesign.study import Study


def plot_leave_one_out(study: Study, ax: Axes | None = None) -> Axes:
    """Draw each result against its prediction from the other points, with 95% bounds."""
    evidence = study.evidence.at_top.modelled
    observed, mean, sd = evidence.emulator.output.leave_one_out()
    observed, centre, low, high = map(
        evidence.emulator.scale.of_checks.from_model,
        (observed, mean, mean - Z95 * sd, mean + Z95 * sd),
    )
    ax = axes(ax)
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color=MUTED, lw=1)
    ax.scatter(observed, centre, s=14, c=MODEL, zorder=3)
    if evidence.emulator.scale.transform == "log" and ends[0] > 0:
        ax.set(xscale="log", yscale="log")
    ax.set_ylim(ax.get_ylim())  # One wide bound must not flatten the rest.
    ax.vlines(observed, low, high, color=MODEL, alpha=0.4, lw=1)
    ax.set(xlabel=literal(f"observed {evidence.output}"), ylabel="predicted from the other points")
    return ax


def plot_residuals(study: Study, ax: Axes | None = None) -> Axes:
    """Draw the leave-one-out errors in standard deviations; 95% should fall in the band."""
    evidence = study.evidence.at_top.modelled
    observed, mean, sd = evidence.emulator.output.leave_one_out()
    ax = axes(ax)
    ax.axhspan(-Z95, Z95, color=MODEL, alpha=0.12, lw=0)
    ax.axhline(0, color=MUTED, lw=1)
    ax.scatter(
        evidence.emulator.scale.of_checks.from_model(mean), (observed - mean) / sd, s=14, c=MODEL
    )
    ax.set(xlabel=literal(f"predicted {evidence.output}"), ylabel="error, in standard deviations")
    return ax
