"""A study's state in plain sentences, for the page and the command line."""

from collections import Counter

import numpy as np

from seqdesign.figures import drawn_runs
from seqdesign.quantities import Composite, quantile_of
from seqdesign.study import Study, findings

_MOST_NAMED = 8
_NOISE = {
    "normal": 'normal noise (outcome "normal")',
    "heavy-tailed": 'noise with heavy tails (outcome "heavy-tailed")',
    "positive": 'skewed noise whose spread follows the mean (outcome "positive")',
    "count": 'results that are counts (outcome "count")',
    "pass-fail": 'results that take two values (outcome "pass-fail")',
}


def status_lines(study: Study) -> list[str]:
    """The answer if there is one yet, then the runs and the model."""
    runs = f"Runs: {runs_sentence(study)}"
    if not study.has_model:
        return [runs]
    lines = [study.estimate().summary, runs, f"Model: {model_sentence(study)}"]
    evidence = study.evidence
    for name, emulator in evidence.emulators.items():
        if emulator.output.can_be_checked:
            lines.append(findings(evidence, evidence.curve_of(name) or name).diagnostics.summary)
    return lines


def input_lines(study: Study) -> list[str]:
    """What each input ranges over, and how they are tied together."""
    space = study.space
    lines = [f"{name}: {words}" for name, words in space.in_words().items()]
    lines += [f"correlation of {a} and {b}: {r:g}" for (a, b), r in space.correlation.items()]
    lines += [f"constraint: {c if isinstance(c, str) else 'a function'}" for c in space.constraints]
    if (points := space.domain.equally_likely) is not None and space.domain.candidates is not None:
        lines.append(f"only the points of a list of {len(points):,}, each as likely as another")
    return lines


def change_lines(study: Study) -> list[str]:
    """What has been done to the study besides running it."""
    return [
        f"{row.time[:10]}, after {row.runs} runs: {row.change}"
        for row in study.changes.itertuples()
    ]


def runs_sentence(study: Study) -> str:
    """How much of the budget is used, and on what."""
    counts = Counter(study.runs.status)
    statuses = ["done", "pending", "failed", *(s for s in ("abandoned", "dropped") if s in counts)]
    tally = ", ".join(f"{counts[status]} {status}" for status in statuses)
    spent = f"{study.spent:.10g} of a budget of {study.budget:.10g}"
    if not study.budget:
        return f"{tally}."
    return f"{tally}; {spent}; seed {study.seed}. {study.stop_reason or ''}".strip()


def model_sentence(study: Study) -> str:
    """Which model the study has settled on."""
    evidence = study.evidence
    if curve := evidence.curve_of(evidence.modelled.output):
        return f"{evidence.curves[curve].parts.in_words()}."
    if isinstance(output := evidence.modelled.emulator.output, Composite):
        return f"The formula {evidence.modelled.output}, through {_sources(output)}."
    kernel = f", {study.kernel} kernel" if study.kernel else ""
    transform = "no" if study.transform == "none" else study.transform
    spec = output.spec
    kernel += " on warped inputs" * spec.warp
    kernel += f", {spec.trend} trend" if spec.trend else ""
    if evidence.noisy:
        noise = _NOISE.get(spec.likelihood, f'outcome "{spec.likelihood}"')
        return f"{type(study.model).__name__}{kernel}, {noise}."
    origin = f" of the distance from {spec.origin:.4g}" if spec.origin else ""
    return f"{type(study.model).__name__}{kernel}, {transform} output transform{origin}."


def _sources(formula: Composite) -> str:
    """The models that a formula is applied to."""
    sources = formula.formula.sources
    said = [f"the model of the curve {s.names[0]}" for s in sources if s.axis is not None]
    names = [name for s in sources if s.axis is None for name in s.names]
    if len(names) > 1:
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} outputs"
        kernels = "one shared kernel" if formula.spec.route == "shared" else "separate kernels"
        return " and ".join([*said, f"the models of {listed}, with {kernels}"])
    return " and ".join([*said, *(f"the model of {name}" for name in names)])


def noise_sentence(study: Study) -> str:
    """How large the noise is, and how the runs are shared out."""
    sites = drawn_runs(study).groupby(list(study.space.names)).size()
    evidence = study.evidence.modelled
    sd = evidence.emulator.run_sd(np.unique(evidence.some_points(), axis=0))
    low, high = f"{sd.min():.3g}", f"{sd.max():.3g}"
    size = f"is {low} everywhere" if low == high else f"ranges from {low} to {high}"
    each = sites.min() if sites.min() == sites.max() else f"from {sites.min()} to {sites.max()}"
    of = f" of {evidence.output}" * (len(study.evidence.outputs) > 1)
    centre = evidence.space.domain.snap(np.full((1, study.space.dim), 0.5))
    least, most = (quantile_of(evidence.emulator, p).median(centre).item() for p in (0.05, 0.95))
    spread = f"At the centre of the space, nine runs in ten give from {least:.3g} to {most:.3g}."
    return (
        f"The standard deviation of one run{of} {size}. {spread} The runs went to {len(sites)} "
        f"distinct points, which have {each} each."
    )
