"""Each built-in goal's part of the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from seqdesign.analysis import Measured
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    convergence_section,
    draw_chance,
    draw_contour,
    plot_surface,
    plot_uncertainty,
    ranked_inputs,
    sliced_section,
)
from seqdesign.goals import (
    QUICK,
    Contour,
    Desirability,
    Failure,
    FailureTail,
    Goal,
    Optimum,
    Quantile,
    Region,
    Robust,
    RunFailureTail,
    Surface,
    TailEstimate,
    TailGoal,
    Yield,
    beyond,
    in_words,
    outside_in_words,
    rounded,
    size_of,
    usual_sections,
)
from seqdesign.quantities import Evidence
from seqdesign.report._failure_figures import (
    draw_curves,
    draw_distribution,
    draw_drivers,
    draw_importance,
    drivers,
    with_design_point,
)
from seqdesign.report._goal_figures import (
    draw_contenders,
    draw_limits,
    draw_optimum,
    draw_region,
    draw_robust,
)
from seqdesign.report._yield_figures import draw_scrap, draw_scrap_along

_DRAWN_CONTROLS = 6
# The share of the space above a level at a past step is measured on so many points.
_PAST_POINTS = 8192
_NO_INTERVAL = np.nan, np.nan


@usual_sections.register
def _of_any_goal(goal: Goal, study: StudyView) -> list[Section]:
    has_progress = goal.progress(study.evidence, None)
    return [convergence_section("The goal's measures of progress.")] if has_progress else []


@usual_sections.register
def _of_a_contour(goal: Contour, study: StudyView) -> list[Section]:
    band = "Each side of a level has its own colour. In the grey band, the side is in doubt."
    level = goal.levels[middle := len(goal.levels) // 2]

    def share(evidence: Evidence) -> Measured:
        if not evidence.is_final:
            return size_of(beyond(evidence, level), evidence, _PAST_POINTS)
        whole = evidence.once(goal.estimate)
        return _volume(getattr(whole, "contours", [whole])[middle])

    return [
        sliced_section("Contour", band, partial(draw_contour, levels=goal.levels), study),
        answers_section(f"share of the space above {level:g}", share),
    ]


@usual_sections.register
def _of_a_region(goal: Region, study: StudyView) -> list[Section]:
    plot = partial(draw_region, event=goal.scope.limits.met(study.evidence))
    return [
        sliced_section("Region", "Where every output is within its bounds.", plot, study),
        answers_section(
            "share of the space in the region", lambda e: _volume(e.once(goal.estimate))
        ),
    ]


@usual_sections.register
def _of_a_surface(goal: Surface, study: StudyView) -> list[Section]:
    text = "The prediction, with the points run."
    text += " Each curve is shown by its mean." * bool(study.evidence.curves)
    surface = sliced_section("Surface", text, plot_surface, study)
    if study.space.dim > 1:
        surface = replace(surface, plots=[*surface.plots, plot_uncertainty])
    progress = "The root mean squared error that the model expects over the space."
    steps = answers_section("rmse", lambda e: (goal.progress(e, None)["rmse"], _NO_INTERVAL))
    return [surface, replace(steps, text=progress)]


@usual_sections.register(Desirability)
def _of_a_best_point(goal: Goal[Any, Any], study: StudyView) -> list[Section]:
    title, text = "Best point", "The prediction through the best point."
    if not study.evidence.once(goal.estimate).feasible:
        title, text = "Nearest miss", "The prediction through the point that comes nearest."
    return [
        sliced_section(title, text, partial(draw_optimum, goal=goal), study),
        _best_values(goal),
    ]


@usual_sections.register
def _of_an_optimum(goal: Optimum, study: StudyView) -> list[Section]:
    evidence, (best, steps), tables = study.evidence, _of_a_best_point(goal, study), []
    found, space = evidence.once(goal.estimate), evidence.space
    if evidence.noisy and (space.domain.listed is not None or not space.has_environment):
        text = (
            "How far each of the likeliest points is from the answer, with 95% bounds. The "
            "figures are the probabilities of being best"
        )
        text += f" to within {goal.within:g}" if goal.within else ""
        text += ", and of meeting the constraints." if goal.constraints else "."
        plot = partial(
            draw_contenders, table=found.contenders, margin=-goal.sign * (goal.within or 0)
        )
        tables.append(Section("Contenders", text, [plot], "strip"))
    if found.limits is not None:
        text = "How often the answer breaks each limit, with 95% bounds, and how often it may."
        tables.append(Section("Limits", text, [partial(draw_limits, table=found.limits)], "strip"))
    return [best, *tables, steps]


@usual_sections.register
def _of_a_robust_design(goal: Robust, study: StudyView) -> list[Section]:
    controls = [name for name in ranked_inputs(study) if name not in goal.environment]
    plots = [partial(draw_robust, goal=goal, control=name) for name in controls[:_DRAWN_CONTROLS]]
    text = "Each figure varies one control through the answer."
    return [Section("Best controls", text, plots), _best_values(goal)]


@usual_sections.register
def _of_a_yield(goal: Yield, study: StudyView) -> list[Section]:
    found, centring = study.evidence.once(goal.estimate), goal.centring(study.evidence)

    def scrap(evidence: Evidence) -> Measured:
        value, low, high = (100 * (1 - each) for each in goal.progress(evidence, None).values())
        return value, (high, low)

    text = "How often each specification is broken at the answer, with 95% bounds."
    sections = [Section("Scrap", text, [partial(draw_scrap, table=found.limits)], "strip")]
    spread = partial(draw_distribution, domain=centring.inputs_at(centring.best))
    plots = []
    for name, ends in goal.scope.limits.ends.items():
        levels, failing = _levels_and_failing({name: ends})
        of = "run" if name in centring.noisy else "mean"
        plots.append(partial(spread, levels=levels, failing=failing, of=of, output=name))
    text = "The predicted spread of each output at the answer. The shaded values are scrap."
    sections.append(Section("Outputs", text, plots[:_DRAWN_CONTROLS], "pair"))
    if controls := [name for name in ranked_inputs(study) if name in found.point]:
        plots = [partial(draw_scrap_along, goal=goal, control=name) for name in controls]
        text = "Each figure varies one control through the answer. Far from it, runs are few."
        sections.append(Section("Best controls", text, plots[:_DRAWN_CONTROLS], "pair"))
    return [*sections, answers_section("percent of scrap", scrap)]


@usual_sections.register
def _of_a_quantile(goal: Quantile, study: StudyView) -> list[Section]:
    plot = _boundary_plot(goal, study.evidence)
    labels = [f"{p:g} quantile" for p in np.ravel(goal.p)]
    return [sliced_section("Boundary", *plot, study), _tail_values(goal, labels)]


@usual_sections.register
def _of_a_failure(goal: Failure, study: StudyView) -> list[Section]:
    found, tails = study.evidence.once(goal.estimate), goal.tails(study.evidence)
    text, plot = _boundary_plot(goal, study.evidence)
    if isinstance(first := tails[0], FailureTail) and len(first.event.intervals) > 1:
        text = "Where the system fails."
        plot = partial(
            draw_region, event=first.event, label="probability of failing", colours="Reds"
        )
    marked = partial(with_design_point, plot=plot, point=found.design_point)
    parts, sections = found.parts or [found], [sliced_section("Boundary", text, marked, study)]
    ways = [f" {outside_in_words(*next(iter(part.values())))}" for part in goal.parts]
    labels = ["probability" + way * bool(goal.is_plain or len(ways) > 1) for way in ways]
    if goal.by:
        text = f"The probability of failing at each {goal.by}, with its 95% band."
        curves = {label: part.curve for label, part in zip(labels, parts, strict=True)}
        sections.insert(
            0, Section("Fragility", text, [partial(draw_curves, curves=curves)], "strip")
        )
    for way, safe, part, tail in zip(ways, goal.parts, parts, tails, strict=True):
        levels, failing = _levels_and_failing(safe)
        plots = [partial(draw_distribution, levels=levels, failing=failing, of=goal.of)]
        section = Section("How it fails" + way * (len(ways) > 1), "", plots, "pair")
        sections.append(_how_it_fails(section, part, tail))
    return [*sections, _tail_values(goal, labels)]


def _how_it_fails(section: Section, found: TailEstimate, tail: Any) -> Section:
    """``section``, with a failure's rate, its design point, and the inputs that bring it about."""
    rate, low, high = (_per_million(value) for value in (found.value, *found.interval))
    text, plots = (
        f"That is {rate} failures per million (95% interval {low} to {high}).",
        [*section.plots],
    )
    if found.design_point:
        text += (
            f" The reliability index is {found.reliability_index:.3g}. The design point, which "
            f"is the likeliest way to fail, is {in_words(found.design_point)}."
        )
        plots.append(partial(draw_importance, found=found))
    if (failures := tail.failures()).weights.any():
        plots.append(partial(draw_drivers, table=drivers(tail.evidence, failures)))
        text += (
            " The last bars are of all the ways to fail: 0 means that an input is spread among the "
            "failures as it is everywhere, and near 1 that it is nearly always unusual there."
        )
    return replace(section, text=text, plots=plots)


def drawn_levels(goal: TailGoal, evidence: Evidence) -> tuple[list[float], list[bool]]:
    """The levels of the main output that a figure shows, and which stretches between them fail."""
    if not isinstance(goal, Failure):
        found = evidence.once(goal.estimate)
        return sorted({float(rounded(part.value, evidence)) for part in found.parts or [found]}), []
    levels, failing = zip(*map(_levels_and_failing, goal.parts), strict=True)
    return sorted(set(chain(*levels))), failing[0] if len(failing) == 1 else []


def _levels_and_failing(safe: Mapping[Any, tuple[float, float]]) -> tuple[list[float], list[bool]]:
    low, high = ends = next(iter(safe.values()))
    failing = [True] * (low > -np.inf) + [False] + [True] * (high < np.inf)
    return [*filter(np.isfinite, ends)], failing


def _boundary_plot(goal: TailGoal, evidence: Evidence) -> tuple[str, Callable[..., Any]]:
    """The caption and the figure of where the tail lies."""
    if isinstance(tail := goal.tails(evidence)[0], RunFailureTail):
        sides = tail.sides
        if isinstance(goal, Quantile):
            sides = [(sides[0][0], evidence.once(goal.estimate).value)]
        text = "The chance that one run falls in the tail, at each setting of the inputs."
        return text, partial(draw_chance, sides=sides)
    levels, failing = drawn_levels(goal, evidence)
    text = "The line bounds the rare cases. Runs pin it down only where the inputs may fall."
    return text, partial(draw_contour, levels=levels, failing=failing)


def _tail_values(goal: TailGoal, labels: Sequence[str]) -> Section:
    def measure(k: int, evidence: Evidence) -> Measured:
        if not evidence.is_final:
            return goal.tails(evidence)[k].measure(2 * QUICK)
        found = evidence.once(goal.estimate)
        part = (found.parts or [found])[k]
        return part.value, part.interval

    each = [answers_section(label, partial(measure, k)) for k, label in enumerate(labels)]
    plots = [section.plots[0] for section in each]
    return replace(each[0], plots=plots, layout="strip" if len(plots) == 1 else "pair")


def _best_values(goal: Goal[Any, Any]) -> Section:
    def value(evidence: Evidence) -> Measured:
        found = evidence.once(goal.estimate)
        return (found.value, found.interval) if found.feasible else (np.nan, _NO_INTERVAL)

    return answers_section("best value", value)


def _volume(found: Any) -> Measured:
    return found.volume, found.volume_interval


def _per_million(probability: float) -> str:
    rate = float(f"{1e6 * probability:.3g}")
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:g}"
