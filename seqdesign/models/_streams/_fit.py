"""Refit a model that took its runs as independent, knowing which of them shared a stream."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import roots_hermitenorm
from torch import Tensor

from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._fit import Fit, own_variance
from seqdesign.models._gp import GP
from seqdesign.models._linearised import as_array
from seqdesign.models._process import Parameters, Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._replicates import rows_among
from seqdesign.models._streams._noise import StreamNoise

# Prior standard deviations of the logs: of an effect's variance, of their sum, and of a length.
_EFFECT_SD, _TOTAL_SD, _LENGTH_SD = 3.0, 1.0, 1.0
_EFFECT_BOUNDS, _LENGTH_BOUNDS = (math.log(1e-7), math.log(1e4)), (math.log(0.01), math.log(30))
# Where every run passes, streams seem to agree however little they do. So each keeps this share.
_OWN_OF_A_PASS = 0.25
_COLD_STEPS, _WARM_STEPS = 40, 15
_NODES, _WEIGHTS = roots_hermitenorm(24)


def stream_parameters(model: GP, streams: np.ndarray, start: Parameters | None) -> dict[str, Any]:
    """The likeliest parameters for `on_streams`, from an earlier ``start`` if there is one."""
    fit, X = model.fitted, model.train_inputs[0]
    process = fit.process.restored(start) if start else fit.process
    noise = _linear(fit, streams, X.new_tensor(start["effects"]) if start else _usual_effects(X))
    process, effects = _likeliest(fit, process, noise, _WARM_STEPS if start else _COLD_STEPS)
    return process.parameters | {"effects": effects.tolist()}


def on_streams(model: GP, streams: np.ndarray, parameters: Parameters, inflation: float) -> GP:
    """A copy of a noisy ``model`` whose runs were on these ``streams``.

    It keeps the model's kind of noise, and how that varies over the inputs. The variances of its
    predictions are multiplied by ``inflation``.
    """
    X = model.train_inputs[0]
    process = model.fitted.process.restored(parameters)
    effects = X.new_tensor(parameters["effects"])
    noise, count = _linear(model.fitted, streams, effects), len(np.unique(streams))
    # With few streams their variance is itself uncertain, and the level rests on it.
    factors = [(count + 1) / max(count - 1, 1), inflation, inflation] + [1] * X.shape[1]
    noise = replace(noise, parameters=effects + X.new_tensor(factors).log())
    inflated = replace(process, variance=process.variance * inflation)
    posterior = CholeskyPosterior(inflated, X, noise.merged()[0])
    return model.with_fit(
        replace(model.fitted, process=process, posterior=posterior, streams=noise)
    )


def _usual_effects(X: Tensor) -> Tensor:
    dim = X.shape[1]
    return X.new_tensor([1 / 3] * 3 + [0.5 * math.sqrt(dim)] * dim).log()


def _linear(fit: Fit, streams: np.ndarray, effects: Tensor) -> StreamNoise:
    """The runs of an independent fit, made linear in the latent value, with these effects.

    Whole numbers are linear over that fit's posterior. About one value, as in Laplace's method,
    passes at a safe point would carry no weight at all.
    """
    own = fit.likelihood
    data, (latent, uncertainty) = own.data, map(as_array, fit.posterior.at_sites())
    site, y = rows_among(own.X, data.X), as_array(data.y)
    dispersion = getattr(own, "at_points", as_array(own.surface.median(own.X) + own.least))[site]
    dispersion = dispersion if data.variances is None else as_array(data.variances)
    family = own.family
    nodes = latent[:, None] + family.is_whole * np.sqrt(uncertainty[:, None]) * _NODES
    parts = family.mean, family.slope, family.variance
    mean, slope, variance = (np.average(part(nodes), 1, _WEIGHTS)[site] for part in parts)
    value, sd = latent[site] + (y - mean) / slope, np.sqrt(dispersion * variance + 1e-24) / slope
    # A point that is run twice on one stream gives the same again, and says nothing more.
    rows = np.sort(np.unique(np.column_stack([site, streams, y]), axis=0, return_index=True)[1])
    categories = [*fit.process.kernel.categories]
    return StreamNoise(own.X, site[rows], value[rows], sd[rows], streams[rows], categories, effects)


def _likeliest(
    fit: Fit, process: Process, noise: StreamNoise, steps: int
) -> tuple[Process, Tensor]:
    """The likeliest parameters of the mean's process and of the streams' effects, together."""
    X, usual, is_pass = noise.X, _usual_effects(noise.X), fit.likelihood.family.link == "logit"
    profile = ProfileLikelihood(fit.process, X, fit.posterior.y, fit.posterior.noise, known=True)
    [first] = profile.point_of(process)
    prior = profile.prior
    size, bounds = len(first), [*np.where(prior.is_free, [prior.low, prior.high], first).T]
    bounds += [_EFFECT_BOUNDS] * 3 + [_LENGTH_BOUNDS] * X.shape[1]
    if is_pass:
        bounds[size + 2] = math.log(_OWN_OF_A_PASS), 0
    sd = X.new_tensor([_EFFECT_SD] * 3 + [_LENGTH_SD] * X.shape[1])

    def parameters_at(point: Tensor) -> tuple[Process, StreamNoise]:
        theta = point[: size - 1] + X.new_tensor(profile.origin[0])
        variance = profile.unit[0] / point[size - 1].exp()
        effects = replace(noise, parameters=point[size:])
        return replace(process, theta=theta, variance=variance), effects

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        point = X.new_tensor(values).requires_grad_()
        tried, runs = parameters_at(point)
        sites, log_density = runs.merged()
        volume, misfit, count = CholeskyPosterior(tried, X, sites).likelihood_parts()
        total = runs.parameters[:3].logsumexp(0) / (0.02 if is_pass else _TOTAL_SD)
        of_effects = ((runs.parameters - usual) / sd).square().sum() + total**2
        of_sites = misfit / tried.variance + count * tried.variance.log()
        found = (of_effects + of_sites) / 2 + volume - log_density
        [penalty], [slope], _ = prior.penalty(values[None, :size])
        gradient = as_array(torch.autograd.grad(found, point)[0])
        return found.item() + penalty, gradient + np.pad(slope, (0, len(usual)))

    first = np.append(first, as_array(noise.parameters)).clip(*np.transpose(bounds))
    with torch.enable_grad():
        options = {"maxiter": steps, "ftol": 1e-6}
        best = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    process, noise = parameters_at(X.new_tensor(best))
    if process.own is not None:
        unshared = float(np.median(noise.sd) * np.exp(best[size + 2] / 2))
        process = replace(process, own=own_variance(process, X, noise.merged()[0], unshared))
    return process, noise.parameters
