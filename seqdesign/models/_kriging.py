"""The kinds of exact kriging. Each is a constructor of `GP`, with its own likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from torch import Tensor

from seqdesign._errors import InputError, unknown, whole_number
from seqdesign._kinds import support_of
from seqdesign.models._dataset import Dataset
from seqdesign.models._gp import GP
from seqdesign.models._kernels import (
    AcrossFidelities,
    KernelChoice,
    Lengthscale,
    Setting,
    make_kernel,
)
from seqdesign.models._likelihoods import (
    GeneralisedLikelihood,
    HeteroscedasticLikelihood,
    Likelihood,
)
from seqdesign.models._linearised import as_array
from seqdesign.models._noise_families import NORMAL, family_named
from seqdesign.models._process import Process
from seqdesign.models._replicates import in_order, summarise
from seqdesign.models._sites import Sites
from seqdesign.models._slopes import Derivatives, as_slopes
from seqdesign.models._trend import TrendChoice, as_trend

_NOISE_KINDS = ("auto", "constant", "varying", "sample")


class Kriging(GP):
    r"""A Gaussian process that interpolates (Sacks, Welch, Mitchell and Wynn, 1989).

    The output is a trend plus a process whose correlation is a product over the inputs. The trend
    is estimated by generalised least squares, and its error enters the variance. Neither inputs
    nor outputs need scaling. Leading dimensions hold independent experiments.

    Args:
        train_X: ``... x n x d`` inputs. Without a batch, repeated rows are merged, and their
            outputs averaged.
        train_Y: ``... x n x 1`` outputs.
        kernel: ``"gaussian"``, ``"matern52"``, ``"matern32"``, ``"exponential"``,
            ``"matern:nu=1.8"``, ``"power-exponential"`` or ``"cubic"``; or any GPyTorch kernel.
        trend: ``"constant"``, ``"linear"``, ``"quadratic"``, or a function from ``... x d`` points
            to ``... x p`` terms. A constant is put first, unless the first term is all ones.
        lengthscale: One number, or one an input, in the units of ``train_X``. If given, it is
            held fixed.
        warp: Whether length scales may change from one end of an input to the other.
        trend_prior: ``(mean, covariance)`` of a normal prior on the trend's `coefficients`.
        estimation: ``"ml"``; ``"reml"``, which allows for the trend's degrees of freedom; or
            ``"pooled"``, which draws the length scales together, and is what a study uses.
        train_gradients: ``n x d`` partial derivatives at the runs, NaN where there is none.
        train_derivatives: Directional `Derivatives`.
        train_Yvar: ``n x 1`` known variances of the outputs' errors, such as those of rounding.
        categories: For each column that holds categories, how many. They are spaced evenly from
            0 to 1, and the fit learns which are alike.

    Example:
        >>> model = Kriging(train_X, train_Y).fit()
        >>> model.posterior(X).variance
    """

    interpolates = True
    _portable = GP._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        warp: bool = False,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "ml",
        train_gradients: Tensor | None = None,
        train_derivatives: Derivatives | None = None,
        train_Yvar: Tensor | None = None,
        categories: Mapping[int, int] | None = None,
    ) -> None:
        data = Dataset.checked(train_X, train_Y, train_Yvar, batch=True)
        X, y, errors = data.X, data.y, 0 * data.y if data.variances is None else data.variances
        slopes = as_slopes(X, train_gradients, train_derivatives)
        if y.dim() == 1 and not in_order(X, y)[1].all():  # Some points repeat.
            points = summarise(X, y)
            X, y, errors = points.X, points.mean, summarise(X, errors).mean
        correlation = make_kernel(kernel, Setting(X, categories, lengthscale, warp))
        if slopes is not None and not correlation.is_differentiable:
            name = f'"{kernel}"' if isinstance(kernel, str) else type(kernel).__name__
            cause = "too rough" if correlation.has_lengthscale else "not known to be smooth enough"
            raise InputError(
                f'The kernel {name} is {cause} for derivatives. Use "gaussian", "matern52", '
                '"matern32", "cubic", or "matern" with nu above 1.'
            )
        terms = as_trend(trend, trend_prior, X, slopes)
        process = Process.of(
            correlation, _spread(y), trend=terms, slopes=slopes, estimation=estimation
        )
        role = "nugget" if train_Yvar is None else "known"
        super().__init__(process, Likelihood(X, Sites(y, errors), role))


class StochasticKriging(GP):
    r"""Kriging of the mean under heteroscedastic noise (Ankenman, Nelson and Staum, 2010).

    Rows with the same input are reduced to their count, mean and scatter, so the cost follows the
    distinct points. A second process models the log noise variance. It learns from the scatter
    within replicates and from the means' residuals, so one run a point is enough.

    Args:
        train_X: ``... x n x d`` inputs, in any order. Rows may repeat. Leading dimensions hold
            independent experiments.
        train_Y: ``... x n x 1`` outputs.
        train_Yvar: The same for known noise variances of the rows, which may themselves be means.
        kernel: As for `Kriging`.
        trend: As for `Kriging`.
        lengthscale: As for `Kriging`.
        noise: ``"auto"`` lets the noise vary only if the data show that it does. ``"constant"``
            and ``"varying"`` decide beforehand. With ``"sample"``, a point with replicates has
            its plain sample variance, as in Chen and Zhou (2014), and the process serves the rest.
        warp: Whether length scales may change from one end of an input to the other. By default
            they may, unless ``lengthscale`` is given or the kernel cannot be warped.
        trend_prior: As for `Kriging`.
        estimation: As for `Kriging`.
        categories: As for `Kriging`.
        own_effects: Whether each point's mean may lie a little off the surface through the others,
            as among a finite set of alternatives. It takes one experiment, not a batch.

    Example:
        >>> model = StochasticKriging(train_X, train_Y).fit()
        >>> model.posterior(X, observation_noise=True).variance
    """

    plain_options: ClassVar = {"warp": False}
    _portable = GP._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        noise: str = "auto",
        warp: bool | None = None,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "ml",
        categories: Mapping[int, int] | None = None,
        own_effects: bool = False,
    ) -> None:
        if noise not in _NOISE_KINDS:
            raise InputError(unknown("noise", noise, _NOISE_KINDS))
        data = Dataset.checked(train_X, train_Y, train_Yvar, batch=True)
        X, _, y, _ = data.replicates
        if own_effects and y.dim() > 1:
            raise InputError("own_effects takes one experiment, and not a batch.")
        correlation = make_kernel(kernel, Setting(X, categories, lengthscale, warp))
        is_pooled = estimation == "pooled" and y.dim() == 1
        process = Process.of(
            correlation,
            _spread(y),
            trend=as_trend(trend, trend_prior, X, None),
            own=X.new_zeros(()) if own_effects else None,
            estimation=estimation,
            typical_variance=NORMAL.typical_variance(as_array(y)) if is_pooled else None,
        )
        super().__init__(process, HeteroscedasticLikelihood.of(data, noise, categories))

    @property
    def noise_varies(self) -> bool:
        """Whether the fit found, or was told, that the noise depends on the inputs."""
        return bool(self.fitted.likelihood.surface.varies.any())


class GeneralisedKriging(StochasticKriging):
    r"""Kriging of the mean of passes and fails, counts, skewed amounts or heavy-tailed results.

    The `posterior` is Gaussian, and is of a latent value: the log odds of passing, the log of the
    mean of a count or an amount, or the mean itself under heavy tails. The runs at each point are
    replaced by the one normal observation that best stands for them (Opper and Archambeau, 2009),
    so the cost follows the distinct points. `noise_variance` is on the latent scale too.

    Args:
        train_X: ``n x d`` inputs, in any order. Rows may repeat.
        train_Y: ``n x 1`` outputs, as the simulator gave them.
        outcome: ``"pass-fail"``, ``"count"``, ``"positive"``, ``"heavy-tailed"``, or the name
            of a likelihood that a plugin has registered.
        noise: As for `StochasticKriging`. It is about the spread that the mean does not explain.

    The other arguments are those of `StochasticKriging`.

    Example:
        >>> model = GeneralisedKriging(train_X, train_Y.gt(0).double(), "pass-fail").fit()
        >>> probability = model.posterior(X).mean.sigmoid()
    """

    _portable = GP._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        outcome: str,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        noise: str = "auto",
        warp: bool | None = None,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "pooled",
        categories: Mapping[int, int] | None = None,
        own_effects: bool = False,
    ) -> None:
        support, data = support_of(outcome), Dataset.checked(train_X, train_Y)
        if noise == "sample":
            raise InputError('Sample variances are for normal noise. Leave noise="sample" out.')
        for value in data.runs.y[~support.admits(data.runs.y)][:1]:
            raise InputError(f'The outcome "{outcome}" takes {support.words}, not {value:g}.')
        super().__init__(
            data.X,
            data.y,
            None,
            kernel,
            trend,
            lengthscale,
            noise,
            warp,
            trend_prior=trend_prior,
            estimation=estimation,
            categories=categories,
            own_effects=own_effects,
        )
        family = family_named(outcome)
        self._results = GeneralisedLikelihood.around(self._results, family)
        typical = family.typical_variance(self._results.sites.value)
        self._prior = replace(
            self._prior, variance=data.X.new_tensor(typical), typical_variance=typical
        )

    def run_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean, in the units of ``train_Y``."""
        return self.fitted.run_variance(X)


class MultiFidelityKriging(Kriging):
    r"""Each fidelity is a multiple of the one below, plus a process of its own.

    This is the model of Kennedy and O'Hagan (2000). The fidelities' runs need not share points.

    Args:
        train_X: ``n x d`` inputs on the unit cube.
        train_Y: ``n x 1`` outputs.
        fidelity: The column that holds the fidelity, equally spaced from 0 to the top one at 1.
        levels: The number of fidelities.
        noisy: Whether to fit a constant noise. Otherwise the model interpolates.
    """

    _portable = GP._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        fidelity: int = -1,
        levels: int = 2,
        noisy: bool = False,
    ) -> None:
        kernel = AcrossFidelities("matern52", fidelity, whole_number("levels", levels, 2), noisy)
        super().__init__(train_X, train_Y, kernel, estimation="pooled")
        self._results = replace(self._results, noise_role="constant" if noisy else "nugget")


def _spread(y: Tensor) -> Tensor:
    """The process variance to start from. Equal outputs have only their size to go by."""
    low, high = y.aminmax(dim=-1)
    spread = y.double().var(-1, correction=0).to(y).where(low < high, low.square())
    return spread.where(spread > 0, 1)
