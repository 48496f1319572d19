"""The doubt about which model is right. A choice of kernel is seldom as clear as it looks."""

import math
from typing import Any

from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import Form


def rivals(
    factory: ModelFactory, runs: Observations, scale: OutputScale, form: Form, chosen: Any
) -> list[tuple[Any, float]]:
    """The next rougher model with its chance, unless the runs have ruled it out."""
    is_large = runs.points() > policy.MAX_COMPARED
    if form.kernel not in policy.ROUGHER or is_large or runs.derivatives:
        return []
    rougher = Form(policy.ROUGHER[form.kernel], trend=form.trend)
    model = factory.build(runs, scale, **rougher.arguments()).refit(chosen.snapshot(), 0)
    deficit = float(chosen.log_likelihood - model.log_likelihood)
    chance = 1 / (1 + math.exp(min(max(deficit, 0) / policy.RIVAL_TEMPERATURE, 50)))
    return [(model, chance)] if chance >= policy.LEAST_RIVAL else []
