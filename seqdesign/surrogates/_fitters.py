"""Which `Fitter` serves a model."""

from seqdesign._errors import InputError, unknown
from seqdesign.models import Kriging, VecchiaKriging
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Fitter, Occasion, Target
from seqdesign.surrogates._front_fitter import FrontFitter
from seqdesign.surrogates._grouping_fitter import GroupingFitter
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._large_fitter import BySize, LargeFitter
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._outcome_fitter import OutcomeFitter
from seqdesign.surrogates._plain_fitter import PlainFitter
from seqdesign.surrogates._rough_fitter import RoughFitter
from seqdesign.surrogates._scale import KNOWN_TRANSFORMS


def fitter_for(factory: ModelFactory, transform: str | None, may_scale: bool = False) -> Fitter:
    """The fitter of these models. Without a ``transform``, it may choose one.

    If it ``may_scale``, it turns to a model for large data as the runs grow.
    """
    dense, own = _for_few_points(factory, transform), "none" if factory.noisy else transform
    if factory.makes(VecchiaKriging):
        return LargeFitter(factory, own)
    if not factory.is_kriging:
        return dense
    large = factory.for_large_data() if may_scale else None
    return BySize(dense, None if large is None else LargeFitter(large, own))


def _for_few_points(factory: ModelFactory, transform: str | None) -> Fitter:
    if factory.noisy and factory.may_choose_outcome:
        return OutcomeFitter(factory, may_link=transform is None)
    transform = "none" if factory.noisy else transform
    if transform not in (None, *KNOWN_TRANSFORMS):
        raise InputError(unknown("transform", transform, KNOWN_TRANSFORMS))
    if factory.starts_warm and factory.makes(Kriging) and not factory.noisy:
        rough = RoughFitter(FrontFitter(GroupingFitter(factory, transform)))
        return _ByErrors(rough, KrigingFitter(factory, transform or "none"))
    return (KrigingFitter if factory.starts_warm else PlainFitter)(factory, transform)


class _ByErrors:
    """Results with standard errors are not exact, so no tie or glitch is sought in them."""

    def __init__(self, exact: Fitter, inexact: Fitter) -> None:
        self.factory, self._fitters = exact.factory, (exact, inexact)

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        return self._fitters[runs.variances is not None].fit(runs, target, previous, occasion)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        return self._fitters[runs.variances is not None].restore(runs, target, state)
