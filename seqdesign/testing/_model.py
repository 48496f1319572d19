"""Check a model."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models import fit_any, pooled
from seqdesign.registry import PluginSpec
from seqdesign.space import shifted_sobol
from seqdesign.testing._checks import Scorer, check, check_scorer, require


def check_model(
    model: str | Callable[..., Any],
    *,
    gradients: bool = True,
    variance: bool = True,
    **options: Any,
) -> None:
    """Raise a `CheckError` unless a class, or a registered name, keeps a model's contract.

    It is built from ``train_X``, ``train_Y`` and ``options``, and fitted as a study would fit it.
    Its posterior must be in the units of ``train_Y``; and its mean and variance are checked as
    `check_criterion` checks a score. A model with no ``variance`` raises ``NotImplementedError``
    when asked for one.
    """
    spec = PluginSpec("model", model, options, supplied=("train_X", "train_Y"))
    points = torch.tensor(shifted_sobol(2, 26, np.random.default_rng(0)))
    X, new = points[:20], points[20:].unsqueeze(-2)
    Y = 3 + 2 * torch.sin(5 * X[:, :1]) + X[:, 1:] / 4

    def fit(dtype: torch.dtype) -> Any:
        train_X, train_Y = X.to(dtype), Y.to(dtype)
        model = spec.build({"train_X": lambda: train_X, "train_Y": lambda: train_Y})
        return pooled(fit_any(model, train_X, train_Y))

    fitted = cache(fit)

    def build(moment: str, dtype: torch.dtype) -> Scorer:
        return partial(_moment, fitted(dtype), moment)

    for moment in ("mean", "variance") if variance else ("mean",):
        check_scorer(f"{moment} of the {spec.label}", partial(build, moment), new, X, gradients)
    with check(spec.label, "units", "Undo any scaling of the output inside posterior."):
        posterior = fitted(torch.float64).posterior(X)
        require(posterior.mean.shape == Y.shape, "The mean at n x d points is not n x 1.")
        require((posterior.mean - Y).norm() < (Y - Y.mean()).norm() / 2, "It misses its own runs.")
        require(not variance or (posterior.variance >= 0).all(), "A variance is negative.")
    with check(spec.label, "repeatability", "Fit with torch's random numbers, or with a seed."):
        # Every check starts from one seed, so the first fit had these random numbers too.
        first, again = (_moment(each(torch.float64), "mean", new) for each in (fitted, fit))
        require(torch.allclose(first, again), "Two fits from one torch seed differ.")


def _moment(model: Any, name: str, X: Tensor) -> Tensor:
    values = getattr(model.posterior(X), name)
    require(
        values.shape == (*X.shape[:-1], 1), f"X of {tuple(X.shape)} gave {tuple(values.shape)}."
    )
    return values[..., 0, 0]
