"""The columns of `Study.predict`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqdesign._errors import InputError, SeqDesignWarning, probability
from seqdesign.surrogates import Evidence, derivatives, of_extreme_quantile, quantile_of


def predicted_columns(
    evidence: Evidence, points: np.ndarray, quantiles: float | Sequence[float] | None
) -> dict[str, np.ndarray]:
    """For each modelled output at unit points: its mean, the goal's quantile, and ``quantiles``."""
    given = np.array(() if quantiles is None else quantiles, dtype=object).ravel()
    chances = [probability("Each of quantiles", p) for p in given]
    if chances and not evidence.noisy:
        raise InputError(
            "quantiles are those of one run of a noisy simulator, and this study is not noisy. "
            "Set noisy=True, or read the bounds on the prediction from _lower and _upper."
        )
    columns: dict[str, np.ndarray] = {}
    for name, emulator in evidence.emulators.items():
        columns |= emulator.of_mean.predict(points).columns(name)
        if emulator is not emulator.of_mean:
            columns |= replace(emulator.predict(points), noise_sd=None).columns(f"{name}_quantile")
        rising = sorted(chances) if emulator.noisy else []
        # Each is fitted by itself, so where little is known they could cross.
        values = np.sort([quantile_of(emulator, p).median(points) for p in rising], axis=0)
        for p in chances if emulator.noisy else ():
            columns[f"{name}_q{p:.10g}"] = values[rising.index(p)]
            for note in of_extreme_quantile(name, p, len(evidence.y)):
                if note.is_grave:
                    warnings.warn(note.text, SeqDesignWarning, stacklevel=3)
    return columns


def derivative_columns(evidence: Evidence, points: np.ndarray) -> dict[str, np.ndarray]:
    """Those of each output's derivatives, named as they are in a table of results."""
    columns: dict[str, np.ndarray] = {}
    for output, emulator in evidence.emulators.items():
        for name, found in derivatives(emulator.of_mean, evidence.space, points).items():
            columns |= found.columns(f"d{output}/d{name}")
    return columns
