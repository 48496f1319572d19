"""The likelihoods of single runs: one family a file."""

from functools import cache

from seqdesign._errors import PluginError
from seqdesign.models._noise_families._count import Count
from seqdesign.models._noise_families._family import (
    FitAtPoints,
    GroupedRuns,
    NoiseFamily,
    QuasiLikelihood,
)
from seqdesign.models._noise_families._heavy import HeavyTailed
from seqdesign.models._noise_families._pass_fail import PassFail
from seqdesign.models._noise_families._positive import Positive
from seqdesign.registry import load

__all__ = [
    "NORMAL",
    "Count",
    "FitAtPoints",
    "GroupedRuns",
    "HeavyTailed",
    "NoiseFamily",
    "PassFail",
    "Positive",
    "QuasiLikelihood",
    "family_named",
]

NORMAL = QuasiLikelihood()
_OURS = {family.name: family for family in (NORMAL, HeavyTailed(), Positive(), Count(), PassFail())}


@cache
def family_named(name: str) -> NoiseFamily:
    """The likelihood of this name. Whatever a plugin's class lacks is `NoiseFamily`'s."""
    if name in _OURS:
        return _OURS[name]
    kind = load("likelihood", name)
    bases = (kind,) if issubclass(kind, NoiseFamily) else (kind, NoiseFamily)
    family = type(kind.__name__, bases, {})()
    vars(family)["name"] = name
    if type(family).log_density is NoiseFamily.log_density:
        raise PluginError(f'The likelihood "{name}" needs a method log_density(y, f, dispersion).')
    # Without a link a study rescales the results, which only a learnt dispersion allows.
    needs_link = family.is_whole or not family.is_dispersed
    if family.link not in (links := ["log", "logit"] + ["none"] * (not needs_link)):
        raise PluginError(f'The likelihood "{name}" needs a link in {links}, not {family.link!r}.')
    return family
