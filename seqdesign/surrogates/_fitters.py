"""Which `Fitter` serves a model."""

from seqdesign._errors import InputError, unknown
from seqdesign.models import Kriging
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fitter
from seqdesign.surrogates._front_fitter import FrontFitter
from seqdesign.surrogates._grouping_fitter import GroupingFitter
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._outcome_fitter import OutcomeFitter
from seqdesign.surrogates._plain_fitter import PlainFitter
from seqdesign.surrogates._rough_fitter import RoughFitter
from seqdesign.surrogates._scale import TRANSFORMS


def fitter_for(factory: ModelFactory, transform: str | None) -> Fitter:
    """The fitter of these models. Without a ``transform``, it may choose one."""
    if factory.noisy and factory.may_choose_outcome:
        return OutcomeFitter(factory, may_link=transform is None)
    transform = "none" if factory.noisy else transform
    if transform not in (None, *TRANSFORMS):
        raise InputError(unknown("transform", transform, TRANSFORMS))
    if factory.starts_warm and factory.makes(Kriging) and not factory.noisy:
        return RoughFitter(FrontFitter(GroupingFitter(factory, transform)))
    return (KrigingFitter if factory.starts_warm else PlainFitter)(factory, transform)
