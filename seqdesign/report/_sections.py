"""Which figures a report shows, and what it says about them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from seqdesign.figures import Section, StudyView, as_asked
from seqdesign.report._curves import curve_section
from seqdesign.report._diagnostics import plot_leave_one_out, plot_residuals
from seqdesign.report._noise import plot_noise, plot_replicates, plot_spread
from seqdesign.report._sensitivity import plot_curve_sensitivity, plot_effect, plot_sensitivity
from seqdesign.report._words import noise_sentence
from seqdesign.study import NEGLIGIBLE, Study

_EFFECTS = 6
_INTERACTIONS = 2


def sections(study: Study) -> list[Section]:
    """The goal's own sections, then what the inputs do, then the checks of the model."""
    view = as_asked(study)
    found = [
        replace(section, plots=[partial(_drawn, plot, view) for plot in section.plots])
        for section in study.goal.sections(view)
    ]
    if not study.history:
        found = [section for section in found if section.title != "Convergence"]
    found += _input_sections(study)
    if study.noisy:
        plots = [plot_spread, plot_noise, plot_replicates]
        found.insert(1, Section("Noise", noise_sentence(study), plots))
    evidence, curves = study.evidence.modelled, []
    for curve in study.fitted_curves():
        curves.append(curve_section(curve))
        if _has_indices(study) and curve.name != study.findings().name:
            curves.append(_along_section(study, curve.name))
    found = [*curves, *found] if evidence.curves else [*found, *curves]
    if evidence.emulator.output.can_be_checked and not evidence.curve_of(evidence.output):
        checks = [plot_leave_one_out, plot_residuals]
        found.append(Section("Leave-one-out check", study.diagnostics().summary, checks))
    return found


def _drawn(plot: Callable[..., Axes], view: StudyView, study: Study, ax: Axes) -> Axes:
    return plot(view, ax)


def _has_indices(study: Study) -> bool:
    return not study.space.constraints and study.question.top_space.dim > 1


def _along_section(study: Study, curve: str) -> Section:
    plots = [partial(plot, output=curve) for plot in (plot_sensitivity, plot_curve_sensitivity)]
    summary = study.findings(curve).sensitivity.summary
    return Section(f"What the inputs do to {curve}", summary, plots)


def _input_sections(study: Study) -> list[Section]:
    of_output = study.findings()
    average = of_output.integral().summary
    if not _has_indices(study):
        return [Section("Average", average, [])]
    found = of_output.sensitivity
    sizes = found.indices[["first", "total"]].max(axis=1)
    leading = sizes[sizes >= NEGLIGIBLE].nlargest(_EFFECTS).index
    pairs = found.pairs[found.pairs.share >= NEGLIGIBLE][:_INTERACTIONS].itertuples()
    main = "How far each input moves the output from its average, with 95% bands."
    main += " Inputs that depend on it move with it." * study.space.domain.is_dependent
    joint = "What two inputs add to their main effects, with 95% bands."
    layout = "strip" if len(sizes) <= _EFFECTS else "wide"
    shares = Section("What the inputs do", found.summary, [plot_sensitivity], layout)
    shares = _along_section(study, of_output.name) if of_output.curve else shares
    sections = [
        replace(shares, text=f"{average} {shares.text}"),
        Section("Main effects", main, [partial(plot_effect, inputs=n) for n in leading], "alike"),
        Section(
            "Interactions", joint, [partial(plot_effect, inputs=p[1:3]) for p in pairs], "pair"
        ),
    ]
    return [section for section in sections if section.plots]
