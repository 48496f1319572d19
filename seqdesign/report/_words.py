"""A study's state in plain sentences, for the page and the command line."""

import numpy as np

from seqdesign.analysis import Z95
from seqdesign.study import Study


def status_lines(study: Study) -> list[str]:
    """The answer if there is one yet, then the runs and the model."""
    if not study._history.can_fit():
        return [runs_sentence(study)]
    return [study.estimate().summary, runs_sentence(study), model_sentence(study)]


def runs_sentence(study: Study) -> str:
    """How much of the budget is used, and on what."""
    counts = study.runs.status.value_counts()
    tally = ", ".join(
        f"{counts.get(status, 0)} {status}" for status in ("done", "pending", "failed")
    )
    spent = f"{study._settings.spent(study._store.runs):.10g} of a budget of {study.budget:.10g}"
    return f"Runs: {tally}; {spent}; seed {study.seed}. {study.stop_reason or ''}".strip()


def model_sentence(study: Study) -> str:
    """Which model the study has settled on."""
    kernel = f", {study.kernel} kernel" if study.kernel else ""
    transform = "no" if study.transform == "none" else study.transform
    return f"Model: {type(study.model).__name__}{kernel}, {transform} output transform."


def noise_sentence(study: Study) -> str:
    """How large the noise is, and how the runs are shared out."""
    sites = study.runs.groupby(list(study.space.names)).size()
    sd = study.predict(sites.index.to_frame()).filter(regex="_noise_sd$").iloc[:, 0]
    low, high = f"{sd.min():.3g}", f"{sd.max():.3g}"
    size = f"is {low} everywhere" if low == high else f"ranges from {low} to {high}"
    return (
        f"The standard deviation of one run {size}. The runs went to {len(sites)} distinct points, "
        f"which have from {sites.min()} to {sites.max()} each."
    )


def leave_one_out_sentence(study: Study) -> str:
    """How well each point is predicted from the others."""
    evidence = study._evidence()
    observed, mean, sd = evidence.emulator.leave_one_out()
    to_user = evidence.emulator.scale.from_model
    error = np.sqrt(np.mean((to_user(observed) - to_user(mean)) ** 2))
    covered = np.sum(np.abs(observed - mean) <= Z95 * sd)
    return (
        f"Predicting each point from the others gives a root mean squared error of {error:.3g}, "
        f"where the results have a standard deviation of {to_user(observed).std():.3g}. "
        f"{covered} of {len(observed)} fall inside their 95% bounds."
    )
