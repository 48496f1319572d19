"""Refit a model that took its runs as independent, knowing which of them shared a stream."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import roots_hermitenorm
from torch import Tensor

from seqdesign.models._linearised import as_array
from seqdesign.models._own_effects import own_variance
from seqdesign.models._process import Process
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._streams._noise import Merged, StreamNoise, nearest
from seqdesign.models._threads import threads_for

# Prior standard deviations of the logs: of an effect's variance, of their sum, and of a length.
_EFFECT_SD, _TOTAL_SD, _LENGTH_SD = 3.0, 1.0, 1.0
_EFFECT_BOUNDS, _LENGTH_BOUNDS = (math.log(1e-7), math.log(1e4)), (math.log(0.01), math.log(30))
# Where every run passes, streams seem to agree however little they do. So each keeps this share.
_OWN_OF_A_PASS = 0.25
_COLD_STEPS, _WARM_STEPS = 40, 15
_MOST_ROUNDS, _DAMPING, _LONGEST_STEP, _SETTLED = 15, 0.6, 2.0, 0.1
_NODES, _WEIGHTS = roots_hermitenorm(24)


def on_streams(
    model: StochasticKriging,
    X: Tensor,
    y: Tensor,
    variances: Tensor | None,
    streams: np.ndarray,
    start: Mapping[str, Any] | None,
    refit: bool,
    widening: float = 1.0,
) -> tuple[StochasticKriging, dict[str, Any]]:
    """A copy of ``model`` whose ``n`` runs were on these ``streams``, and its parameters.

    It keeps the model's kind of noise, and how that varies over the inputs.

    Args:
        variances: The runs' own, if they are known.
        start: Earlier parameters, which are only taken up unless it is to ``refit``.
        widening: A factor on the variances of its predictions.
    """
    about, fitted = partial(_noise_of, model, X, y, variances, streams), dict(start or {})
    with threads_for(len(model._sites.X)):
        if refit or not start:
            fitted = _fitted(model, _settled(model, about, fitted), start)
        noise = _settled(model, about, fitted)
    # With few streams their variance is itself in doubt, and the level rests on it.
    count, effects = len(np.unique(streams)), X.new_tensor(fitted["effects"])
    effects[0] += math.log((count + 1) / max(count - 1, 1))
    effects[1:3] += math.log(widening)
    noise = replace(noise, parameters=effects)

    found = model._copy_with(model._factor)
    kept = {n: v for n, v in vars(found).items() if n in ("_cached_field", "_cached_state")}
    found._store(fitted["theta"], fitted["variance"], 0.0)
    if found.own is not None:
        found.own.fill_(fitted.get("own", 0.0))
    found.__dict__.update(kept, streams=noise)
    found.widening.fill_(widening)
    found._added_noise, found.train_targets = 0 * found._added_noise, found._factor.y
    return found._finish_fit(), fitted


def _settled(
    model: StochasticKriging, about: Callable[[np.ndarray], StreamNoise], fitted: Mapping[str, Any]
) -> StreamNoise:
    """The runs, made linear over the belief about the mean that they then give.

    About one value, as in Laplace's method, passes at a safe point would carry no weight at all.
    """
    mean, process = model._fitted().latent, model._process
    belief = np.stack([mean, 0 * mean])
    if not model.outcome.is_whole:
        return about(belief)
    tensors: dict[str, Any] = {name: model.variance.new_tensor(v) for name, v in fitted.items()}
    effects = tensors.pop("effects", None)
    is_alike = len(fitted.get("theta", ())) == len(process.theta)
    process = replace(process, **tensors) if is_alike else process
    belief[1] = as_array(model._factor.marginals(model._sites.X)[1].sqrt())
    for _ in range(_MOST_ROUNDS):
        noise = about(belief)
        mean, variance = map(
            as_array, noise.merged(effects).factor(process, noise.X).marginals(noise.X)
        )
        change = np.stack([mean, np.sqrt(variance)]) - belief
        if (np.abs(change) < _SETTLED * belief[1]).all():
            break
        belief += _DAMPING * change.clip(-_LONGEST_STEP, _LONGEST_STEP)
    return noise


def _noise_of(
    model: StochasticKriging,
    X: Tensor,
    y: Tensor,
    variances: Tensor | None,
    streams: np.ndarray,
    belief: np.ndarray,
) -> StreamNoise:
    """Results on the model's latent scale, given its means and deviations at the points."""
    outcome, fit, sites = model.outcome, model._fitted(), model._sites.X
    site, results = nearest(X, sites), as_array(y)
    # A point that is run twice on one stream gives the same again, and says nothing more.
    rows = np.sort(
        np.unique(np.column_stack([site, streams, results]), axis=0, return_index=True)[1]
    )
    f = belief[0, :, None] + belief[1, :, None] * _NODES
    parts = outcome.mean, outcome.slope, outcome.variance
    mean, slope, variance = (np.average(part(f), 1, _WEIGHTS)[site] for part in parts)
    variance = fit.dispersion[site] * variance if variances is None else as_array(variances)
    value, sd = belief[0, site] + (results - mean) / slope, np.sqrt(variance + 1e-24) / slope
    lengths = [math.log(0.5 * math.sqrt(X.shape[1]))] * X.shape[1]
    usual = X.new_tensor([math.log(1 / 3)] * 3 + lengths)
    return StreamNoise(
        sites, site[rows], value[rows], sd[rows], streams[rows], [*model.categories], usual
    )


def _fitted(
    model: StochasticKriging, noise: StreamNoise, start: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The likeliest parameters of the mean's process and of the streams, together."""
    priors, usual = model._likelihood(model._factor.noise, known=True), noise.parameters
    size, is_pass = len(priors.prior.low), model.outcome.name == "pass-fail"
    theta, variance = as_array(model._process.theta), model.variance.item()
    if start and len(start["theta"]) == len(theta):
        theta, variance = np.array(start["theta"]), start["variance"]
    own = None if model.own is None else usual.new_tensor((start or {}).get("own", 0.0))
    first = priors.point_of(theta, priors.unit / variance)[0]
    is_held = priors.prior.low == priors.prior.high
    bounds = [*np.where(is_held, first, [priors.prior.low, priors.prior.high]).T]
    bounds += [_EFFECT_BOUNDS] * 3 + [_LENGTH_BOUNDS] * (len(usual) - 3)
    if is_pass:
        bounds[size + 2] = math.log(_OWN_OF_A_PASS), 0

    def process_at(point: Tensor) -> Process:
        theta = point[: size - 1] + point.new_tensor(priors.origin[0])
        variance = priors.unit[0] / point[size - 1].exp()
        return replace(model._process, theta=theta, variance=variance, own=own)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        point = usual.new_tensor(values).requires_grad_()
        effects, apart = point[size:], point[size:] - usual
        total = effects[:3].logsumexp(0) / (0.02 if is_pass else _TOTAL_SD)
        cost = (apart[:3] / _EFFECT_SD).square().sum() + (apart[3:] / _LENGTH_SD).square().sum()
        merged = noise.merged(effects)
        found = (cost + total**2) / 2 - _log_density(process_at(point), noise.X, merged)
        penalty, slope, _ = priors.prior.penalty(values[None, :size])
        gradient = as_array(torch.autograd.grad(found, point)[0])
        gradient[:size] += slope[0]
        return found.item() + penalty[0], gradient

    first = np.append(first, start["effects"] if start else as_array(usual))
    with torch.enable_grad():
        options = {"maxiter": _WARM_STEPS if start else _COLD_STEPS, "ftol": 1e-6}
        first = first.clip(*np.transpose(bounds))
        best = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    process = process_at(usual.new_tensor(best))
    found = {
        "theta": process.theta.tolist(),
        "variance": process.variance.item(),
        "effects": best[size:].tolist(),
    }
    if own is not None:
        given = partial(noise.merged(usual.new_tensor(best[size:])).factor, X=noise.X)
        unshared = float(np.median(noise.sd) * np.exp(best[size + 2] / 2))
        found["own"] = own_variance(process, given, unshared).item()
    return found


def _log_density(process: Process, X: Tensor, merged: Merged) -> Tensor:
    """That of the runs, with the trend integrated out."""
    factor = merged.factor(process, X)
    volume = factor.cholesky.diagonal().log().sum() - factor._root.diagonal().abs().log().sum()
    count, variance = len(X) - len(factor._root), process.variance
    misfit = factor._residual.square().sum() / variance + count * variance.log()
    return merged.log_density - volume - misfit / 2
