"""The plain values of each kind of model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from seqdesign.models import _generalised, _piecewise, _steepening
from seqdesign.models._bayesian import BayesianKriging
from seqdesign.models._correction import SCORES
from seqdesign.models._factor import Factor
from seqdesign.models._fidelity import MultiFidelityKriging
from seqdesign.models._front import FrontKriging
from seqdesign.models._kriging import Kriging
from seqdesign.models._linearised import as_array
from seqdesign.models._noise import NoiseField
from seqdesign.models._portable._parts import (
    NotPortable,
    Plain,
    part,
    process,
    product_kernel,
    table,
)
from seqdesign.models._regression import OrthogonalRegression
from seqdesign.models._run_quantile import RunQuantile
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._vecchia import VecchiaKriging
from seqdesign.models._vecchia._model import NOISY_ALLOWANCE, WHOLE

# The knots of a quantile's table: for the height of a run, the mean, and the log dispersion.
_HEIGHTS, _MEANS, _SPREADS = 12, 40, 20
_SAMPLE = 2048


@torch.no_grad()
def portable(model: Any) -> Plain:
    """A model on the unit cube. A subclass may predict otherwise, and so is `NotPortable`."""
    if type(model) not in _BY_KIND:
        raise NotPortable(f"the model {type(getattr(model, 'inner', model)).__name__}")
    return _BY_KIND[type(model)](model)


def _kriging(model: Any) -> Plain:
    return process(model._factor) | {"run_noise": _noise(model)}


def _noise(model: Any) -> Plain:
    if isinstance(model, _generalised.GeneralisedKriging):
        return part(
            "LinkedNoise",
            dispersion=_field(model._field, model._least_dispersion),
            powers=model.outcome.variance_terms,
            most_excess=_generalised.MOST_EXCESS,
        )
    if not isinstance(model, StochasticKriging):
        return _level(model.noise_variance(model._runs[:1]).item())
    sites, samples = model._sites, []
    if model._noise_kind == "sample":
        samples = torch.column_stack([sites.X, model._sample_variances()])[sites.count > 1].tolist()
    return _field(model._field, model._least_noise.item()) | {"samples": samples}


def _level(variance: float) -> Plain:
    return part("Noise", level=variance, process=None, samples=[])


def _field(field: NoiseField, least: float) -> Plain:
    if field.process is None:
        return _level(max(field.level.item(), least))
    return _level(least) | {"process": process(field.process)}


def _bayesian(model: BayesianKriging) -> Plain:
    drawn = model.ensemble._factor
    members = [
        process(Factor(replace(drawn.process, theta=theta, variance=size), drawn.X, drawn.y, noise))
        for theta, size, noise in zip(
            drawn.process.theta, drawn.process.variance, drawn.noise, strict=True
        )
    ]
    return part("Mixture", members=members, run_noise=_noise(model.mode))


def _pieces(model: _piecewise.PiecewiseKriging) -> Plain:
    edge = model._boundary
    return part(
        "Pieces",
        pieces=[portable(piece) for piece in model._both],
        boundary=edge and process(edge._factor, (edge._centre, edge._span)),
        sharpness=_piecewise.SHARPNESS,
    )


def _front(model: FrontKriging) -> Plain:
    if not model.has_front:
        return part("Pieces", pieces=[portable(model.plain)] * 2, boundary=None, sharpness=1)
    return part(
        "Front",
        **{name: getattr(model, f"_{name}") for name in ("centre", "span", "middle", "spread")},
        **{name: getattr(model, f"_{name}") for name in ("sizes", "lengths", "slopes", "pull")},
        runs=model._points,
        level=_steepening.LEVEL,
        offset=_steepening.OFFSET,
        nugget=_steepening.NUGGET,
    )


def _regression(model: OrthogonalRegression) -> Plain:
    return part(
        "Regression",
        box=model.bounds,
        powers=model.powers,
        coefficients=model.coefficients,
        doubt=model._root.T,
        misfit=model._misfit * (not model._noisy),
        run_noise=_noise(model),
    )


def _fidelities(model: MultiFidelityKriging) -> Plain:
    kernel, [X], noise = model.covar_module, model.train_inputs, model.likelihood.noise
    mean, spread = model.outcome_transform.means.item(), model.outcome_transform.stdvs.item()
    constant, tops = model.mean_module.constant, X[:1].repeat(len(kernel.log_variance), 1)
    tops[:, kernel.fidelity] = torch.linspace(0, 1, len(tops), device=X.device)
    kernels = []
    for lengths in kernel.log_lengthscale:
        theta = X.new_full(X.shape[1:], torch.inf)  # The fidelity's own column then has no effect.
        theta[kernel.others] = lengths
        kernels.append(product_kernel(type(kernel.shape)(X.shape[1]), theta))
    sizes = kernel.log_variance.exp()
    matrix = kernel(X).to_dense() + noise.expand(len(X)).diag()
    return part(
        "Process",
        kernel=part(
            "Fidelities",
            column=kernel.fidelity,
            loadings=kernel._loadings(tops),
            sizes=sizes,
            kernels=kernels,
        ),
        variance=spread**2,
        runs=X,
        sites=None,
        nuggets=noise.expand(len(X)),
        weights=spread * torch.linalg.solve(matrix, model.train_targets - constant),
        terms=[1],
        coefficients=(mean + spread * constant).view(1),
        doubt=X.new_zeros(1, 1),
        pull=X.new_zeros(len(X), 1),
        run_noise=_level(noise.item() * spread**2),
    )


def _neighbours(model: VecchiaKriging) -> Plain:
    (local, first, latest), frame, surface = model._parts, model._frame, None
    if first is not None and latest is not None:
        rows, columns = np.tril_indices(len(first.knots))
        surface = part(
            "Surface",
            **first.process._asdict() | {"lengths": np.array(first.process.lengths)},
            knots=first.knots,
            usual=first._usual,
            first=first.weights[:, 0],
            latest=latest.weights[:, 0],
            triangle=as_array(latest._root)[rows, columns],
        )
    return part(
        "Neighbours",
        centre=frame.centre,
        span=frame.span,
        categories=[(column, *table) for column, table in frame.tables.items()],
        kernel=local.process.kernel,
        lengths=np.array(local.process.lengths),
        variance=local.process.variance,
        mean=model.trend,
        count=min(local.neighbours, len(local.y)),
        whole=WHOLE,
        widening=NOISY_ALLOWANCE if surface else model._widening / (1 + WHOLE),
        run_noise=_field(model._field, 0.0) if model._field else _noise(model),
        surface=surface,
        runs=local._scaled,
        results=local.y,
        diagonal=local._diagonal,
    )


def _quantile(model: RunQuantile) -> Plain:
    """Its formula needs special functions, so it is tabulated over what it is likely to meet."""
    law, score, runs = model._law, float(ndtri(model.p)), model._runs
    X = torch.cat(
        [runs, runs.new_tensor(np.random.default_rng(0).random((_SAMPLE, runs.shape[1])))]
    )
    shifts, usual, spreads = np.zeros(1), np.zeros(()), np.zeros(1)
    if len(model._factors) > 1:
        tail = law._tail(score)
        shifts, usual = tail.shift(as_array(model._factors[1].mean(X))), -tail.shift(np.zeros(()))
    heights = law.correction.height_at(score + shifts, np.zeros(()))
    if model._factors:
        spreads = _around(model._factors[0].mean(X), 0.5, _SPREADS)
    means = _around(model.of_mean.posterior(X.unsqueeze(-2)).mean, 1.0, _MEANS)
    axes = [_around(heights, 0.05, _HEIGHTS if len(shifts) > 1 else 4), means, spreads]
    h, f, s = np.meshgrid(*axes, indexing="ij")
    return part(
        "Quantile",
        processes=[portable(model.of_mean), *map(process, model._factors)],
        score=float(score - usual),
        scores=SCORES,
        heights=law.correction.height,
        errors=law.correction.error,
        excess=table(axes, (law.outcome.quantile(h, f, np.exp(s)) - f).round(10)),
    )


def _around(values: Tensor | np.ndarray, margin: float, count: int) -> np.ndarray:
    low, high = float(values.min()), float(values.max())
    margin += (high - low) / 8
    return np.linspace(low - margin, high + margin, count)


_BY_KIND: dict[type, Callable[[Any], Plain]] = {
    Kriging: _kriging,
    StochasticKriging: _kriging,
    _generalised.GeneralisedKriging: _kriging,
    BayesianKriging: _bayesian,
    _piecewise.PiecewiseKriging: _pieces,
    FrontKriging: _front,
    OrthogonalRegression: _regression,
    MultiFidelityKriging: _fidelities,
    VecchiaKriging: _neighbours,
    RunQuantile: _quantile,
}
