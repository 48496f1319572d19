"""Outputs over the environment, as emulators of the inputs that are chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import ndtr, ndtri
from torch import Tensor

from seqdesign.models import Functional, Terms, as_array
from seqdesign.quantities._emulator import DerivedEmulator, Emulator
from seqdesign.quantities._evidence import Evidence
from seqdesign.quantities._quantities import Mean, QuantileOver
from seqdesign.quantities._single_runs import quantile_of
from seqdesign.space import Environment

_BLOCK = 256
# Runs aim at the tail of a surface that is so many of its errors worse, to find uncertain parts.
_PESSIMISM = 2.0


@dataclass(frozen=True)
class Over:
    """A `Lens` to the mean of each output, or for the main one to its ``quantile``."""

    environment: Environment
    quantile: float | None = None

    def view(self, evidence: Evidence) -> Evidence:
        emulators = {name: self.emulator(each) for name, each in evidence.emulators.items()}
        if self.quantile is not None:
            emulators[evidence.output] = quantile_of(emulators[evidence.output], self.quantile)
        designs, X = self.environment.designs, self.environment.designs(evidence.X)
        distinct, rows = np.unique(X, axis=0, return_inverse=True)
        return replace(
            evidence,
            space=self.environment.controls,
            X=X,
            outputs={name: each.median(distinct)[rows] for name, each in emulators.items()},
            emulators=emulators,
            noisy=True,
            chosen=None if evidence.chosen is None else designs(evidence.chosen[None])[0],
            failed=designs(evidence.failed),
            suspects=designs(evidence.suspects),
            is_eligible=None,
        )

    def emulator(self, emulator: Emulator) -> Emulator:
        mean = Mean(self.environment, emulator.mean, emulator.scale, emulator.is_exact)
        components = [(self.emulator(other), weight) for other, weight in emulator.components]
        return _emulator_of(emulator, emulator, mean, components)

    def usual(self, points: np.ndarray) -> np.ndarray:
        return self.environment.usual(points)


@dataclass(frozen=True, kw_only=True)
class EnvironmentEmulator(DerivedEmulator):
    """The emulator of a ``quantity`` over the environment, of the output of ``base``.

    Its errors are sums of those of ``source``.
    """

    source: Emulator
    quantity: Mean | QuantileOver

    @property
    def of_mean(self) -> Emulator:
        is_mean = isinstance(self.quantity, Mean)
        return self if is_mean else Over(self.quantity.environment).emulator(self.base)

    def mean(self, points: np.ndarray) -> np.ndarray:
        blocks = (points[start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
        return np.concatenate([[], *(_terms_of(self.quantity, block).value for block in blocks)])

    def near(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        nodes = self.quantity.nodes(point[None])
        return lambda points: self.quantity.at(points, nodes).value

    def steepness(self, point: np.ndarray) -> float:
        """How far a quantile moves for each normal score of its probability."""
        quantity = self.quantity
        assert isinstance(quantity, QuantileOver)
        at = partial(quantity.at, point[None], quantity.nodes(point[None]))
        return 2 * abs(at().value - at(nearer=0.5).value).item()

    def terms(self, points: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        quantity = self.quantity
        if isinstance(quantity, QuantileOver):
            quantity = replace(quantity, f=partial(self._worse, quantity))
        _, at, weights = _thinned(_terms_of(quantity, points), 2 * quantity.error_points)
        emulator, at = self.source.on_runs(at)
        return emulator.model, at, weights

    def _worse(self, quantity: QuantileOver, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        values = quantity.f(points, scores)
        side = np.sign(quantity.p - 0.5 if quantity.centre is None else values - quantity.centre)
        return values + _PESSIMISM * side * self.base.moments(points)[1]


@quantile_of.register(EnvironmentEmulator)
def quantile_over(emulator: Emulator, p: float, centre: float | None = None) -> Emulator:
    """The emulator of the quantile ``p`` over the environment and any noise together.

    With a ``centre``, it is a quantile of the distance from that value.
    """
    assert isinstance(emulator, EnvironmentEmulator)
    base, environment = emulator.base, emulator.quantity.environment
    if not base.noisy:
        quantity = QuantileOver(environment, lambda points, _: base.mean(points), p, False, centre)
        components = [
            (quantile_over(other, p, centre), weight) for other, weight in emulator.components
        ]
        return _emulator_of(base, base, quantity, components)
    # The noise is taken to bring about half of the variance, in choosing which of its errors count.
    source = quantile_of(base, float(ndtr(ndtri(p) / np.sqrt(2))))

    def of_one_run(points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        runs, at = source.on_runs(points)
        return runs.model.of_scores(runs.tensor(at), base.mean(points), scores)

    return _emulator_of(base, source, QuantileOver(environment, of_one_run, p, True, centre), [])


def _emulator_of(
    base: Emulator,
    source: Emulator,
    quantity: Mean | QuantileOver,
    components: list[tuple[Emulator, float]],
) -> EnvironmentEmulator:
    environment = quantity.environment

    def terms(X: Tensor, most: int) -> Terms:
        designs = as_array(X)
        found = _thinned(_terms_of(quantity, designs), min(most, quantity.error_points))
        value, points, weights = map(X.new_tensor, found)
        if X.requires_grad:  # The points move with the design.
            moved = environment.usual(designs[:, None] + 1e-4 * np.eye(X.shape[-1]))
            slopes = X.new_tensor((moved - environment.usual(designs)[:, None]) / 1e-4)
            points = points + (X - X.detach()).unsqueeze(-2) @ slopes
        return Terms(value, points, weights)

    like = torch.zeros(1, environment.controls.dim, dtype=torch.float64, device=base.device)
    return EnvironmentEmulator(
        Functional(source.model, terms, like),
        source.scale,
        base.device,
        checkpoint=base.checkpoint,
        components=components,
        run_distribution=base.run_distribution,
        base=base,
        statistic=quantity.statistic,
        source=source,
        quantity=quantity,
    )


def _terms_of(quantity: Mean | QuantileOver, designs: np.ndarray) -> Terms:
    return quantity.at(designs, quantity.nodes(designs))


def _thinned(terms: Terms, count: int) -> Terms:
    """``count`` points each, weighted to stand for all. Light ones are favoured: they err most."""
    size = np.abs(terms.weights)
    share = size ** (0.75 if count > QuantileOver.error_points else 1) + 1e-300
    share /= share.sum(axis=1, keepdims=True)
    rows = (share.cumsum(axis=1)[..., None] < (np.arange(count) + 0.5) / count).sum(axis=1)
    weights = np.take_along_axis(terms.weights / share, rows, axis=1)
    weights *= (size.sum(axis=1) / (np.abs(weights).sum(axis=1) + 1e-300))[:, None]
    return Terms(terms.value, np.take_along_axis(terms.points, rows[..., None], axis=1), weights)
