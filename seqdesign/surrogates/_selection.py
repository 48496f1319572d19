"""Choose a kriging model's kernel, warp, trend and output transform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc
from torch import Tensor
from torch.special import ndtr

from seqdesign.models import Kriging, StochasticKriging, has_leave_one_out
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._candidates import evidence_of
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._trends import regression_errors

_DOUBT_POINTS = 2048


@dataclass(frozen=True)
class Form:
    """What a study chooses about a model, besides the transform. No ``kernel`` means its own."""

    kernel: str | None = None
    warp: bool = False
    trend: str | None = None

    def arguments(self) -> dict[str, Any]:
        """For the model's constructor."""
        return {name: value for name, value in vars(self).items() if value}


class Choice(NamedTuple):
    """A fitted model, and what was chosen for it.

    Attributes:
        shortfall: The log evidence given up by a transform that suits the target, not the whole.
        is_smoother: Whether the smoothest kernel was likelier than the one in use.
    """

    model: Any
    transform: str
    form: Form
    shortfall: float = 0.0
    is_smoother: bool = False


def choose(
    factory: ModelFactory,
    runs: Observations,
    target: Target,
    scales: Mapping[str, OutputScale],
    start: Mapping[str, Any] | None,
    usual: str | None,
) -> Choice:
    """Keep the transform of most `merit` under the ``usual`` kernel, then the likeliest kernel."""
    dim = runs.X.shape[-1]
    if (
        factory.categories and "log" in scales
    ):  # Their fits are dear, and the root is the middle way.
        scales = {name: scale for name, scale in scales.items() if name != "sqrt"}
    compared = runs.thinned(max(policy.MAX_COMPARED, 3 * dim, 2 * factory.fewest_points))

    may_be_radial = factory.may_be_radial and runs.derivatives is None
    is_radial = may_be_radial and dim >= policy.RADIAL_INPUTS
    tried = [f"radial-{name}" if is_radial else name for name in policy.KERNELS_TRIED]

    @cache
    def fitted(transform: str, form: Form) -> Any:
        model = factory.build(compared, scales[transform], **form.arguments())
        if factory.noisy and form != first:  # The noise is much the same under any kernel.
            return model.refit(fitted(transform, first).snapshot(), 0)
        if factory.categories and (transform, form) != (plain, first):  # And so are the places.
            return model.refit(fitted(plain if form == first else transform, first).snapshot(), 0)
        return model.refit(start, 1)

    def likeliest(kernels: Sequence[str]) -> str:
        discount = policy.NOISE_DISCOUNT * (1 - leverage(fitted(transform, first)) ** 2)

        def worth(kernel: str) -> float:
            cost = policy.SMOOTHEST_COST * (kernel == tried[0]) * (1 - discount)
            return fitted(transform, Form(kernel)).log_likelihood - cost

        return max(kernels, key=worth)

    plain, *rivals = scales
    transform = plain
    # A wrong transform calls for a rough kernel, under which the right one would never win.
    judge = usual if usual in tried[:2] else tried[1]
    form = first = Form(judge if factory.may_choose_kernel else None)
    shortfall = 0.0
    if rivals and has_leave_one_out(fitted(transform, form)):
        transform = max(scales, key=lambda t: merit(fitted(t, form), compared.X, scales[t], target))
        if factory.makes(Kriging):
            whole = {t: evidence_of(fitted(t, form), scales[t]) for t in scales}
            shortfall = max(whole.values()) - whole[transform]
    if factory.may_choose_kernel:
        form = Form(tried[0] if likeliest(tried[:2]) == tried[0] else likeliest(tried))
    # Under the smoothest, noisy runs far from an optimum would decide where it seems to be.
    if is_smoother := form.kernel == tried[0] and factory.noisy and target.quantile in (0, 1):
        form = Form(tried[1])
    model, scale = fitted(transform, form), scales[transform]
    fewest = (
        policy.RIDGE_RUNS_PER_INPUT * dim * (1 + (form.kernel == tried[0] and usual != "ridge"))
    )
    is_enough = dim >= policy.RIDGE_INPUTS and len(compared) >= fewest
    ridge = None
    if may_be_radial and is_enough and (usual == "ridge" or is_missed(model)):
        ridge = factory.build(compared, scale, kernel="ridge")
        ridge.refit(start if start and usual == "ridge" else model.snapshot(), 0)
    if factory.may_warp and not is_radial and len(compared) >= policy.WARP_RUNS_PER_INPUT * dim:
        bent = replace(form, warp=True)
        warped = factory.build(compared, scale, **bent.arguments()).refit(model.snapshot(), 0)
        if warped.log_likelihood - model.log_likelihood > policy.WARP_COST + dim:
            model, form = warped, bent
    if ridge is not None and ridge.log_evidence() > model.log_evidence() + policy.CHANGE_COST:
        model, form = ridge, Form("ridge")
    if factory.trends and runs.derivatives is None and has_leave_one_out(model):
        model, transform, form, *_ = _with_trend(
            factory, compared, scales, Choice(model, transform, form), tried[1]
        )
        scale = scales[transform]
    if len(compared) < len(runs):
        model = factory.build(runs, scale, **form.arguments()).refit(model.snapshot(), 0)
    return Choice(model, transform, form, shortfall, is_smoother)


def is_missed(model: Any) -> bool:
    """Whether runs that are left out are predicted badly enough to try a dearer model."""
    errors = model.train_targets - model.leave_one_out()[0]
    return bool(errors.abs().mean() > policy.WELL_PREDICTED)


def leverage(model: Any) -> float:
    """How far a model follows each point's own runs: 1 if it interpolates."""
    return model.leverage() if isinstance(model, StochasticKriging) else 1.0


def _with_trend(
    factory: ModelFactory,
    runs: Observations,
    scales: Mapping[str, OutputScale],
    plain: Choice,
    usual: str,
) -> Choice:
    """The same with a trend, if least squares alone comes near it, and the two together beat it."""
    X, y = plain.model.train_inputs[0], plain.model.train_targets
    values = scales[plain.transform].from_model(y.cpu().numpy())

    def miss(errors: Tensor, transform: str) -> float:
        slope = scales[transform].log_slope(scales[transform].to_model(values))
        return float(np.log(errors.square().mean().item() + 1e-300) / 2 - slope.mean())

    misses = {
        (name, transform): miss(
            regression_errors(trend(X), X.new_tensor(scale.to_model(values))), transform
        )
        for name, trend in factory.trends.items()
        if len(X) >= policy.RUNS_PER_TERM * trend.size + 3
        for transform, scale in scales.items()
    }
    if not misses or min(misses.values()) > miss(
        y - plain.model.leave_one_out()[0], plain.transform
    ):
        return plain
    name, transform = min(misses, key=misses.__getitem__)
    form = Form(plain.form.kernel and usual, trend=name)
    model = factory.build(runs, scales[transform], **form.arguments()).refit(None, 1)
    merits = (merit(m, X, scales[t], Target()) for m, t in ((model, transform), plain[:2]))
    return (
        Choice(model, transform, form) if next(merits) > next(merits) + policy.TREND_COST else plain
    )


def merit(model: Any, X: Tensor, scale: OutputScale, target: Target) -> float:
    """The leave-one-out log density of the outputs, in the user's units, less the model's doubt.

    Only the third of the points nearest to the target count. The plain likelihood would favour a
    transform for how well it fits outputs that the question does not depend on. But a transform
    can also be sharp near the runs and wild between them, which the doubt about a level shows.
    """
    mean, variance = (part.cpu().numpy() for part in model.leave_one_out())
    observed = model.train_targets.cpu().numpy()
    y = scale.from_model(observed)
    density = scale.log_slope(observed) - (np.log(variance) + (observed - mean) ** 2 / variance) / 2
    levels = target.levels if target.quantile is None else [np.quantile(y, target.quantile)]
    if len(levels):
        distance = np.abs(y[:, None] - np.array(levels)).min(axis=1)
        density = density[
            np.argsort(distance, kind="stable")[: max(len(y) // 3, policy.FEWEST_JUDGED)]
        ]
    if len(target.levels):
        density = density - np.log(_doubt(model, X, scale.to_model(target.levels)))
    return float(density.sum()) - policy.TRANSFORM_COST * (scale.transform != "none")


def _doubt(model: Any, X: Tensor, levels: np.ndarray) -> float:
    """The share of the runs' box that the model expects to put on the wrong side of a level."""
    low, high = X.aminmax(dim=0)
    unit = low.new_tensor(_sobol(len(low)))
    posterior = model.posterior(low + (high - low) * unit)
    gap = (posterior.mean - low.new_tensor(levels)).abs().amin(-1, keepdim=True)
    # One point more keeps a band too thin for the sample from looking perfect.
    return (float(ndtr(-gap / posterior.variance.sqrt()).sum()) + 1) / _DOUBT_POINTS


@cache
def _sobol(dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random(_DOUBT_POINTS)
