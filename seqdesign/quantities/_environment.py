"""A statistic of a quantity over the environment, as a quantity of the inputs that are chosen.

A search integrates by a small, fixed rule. For an answer, that rule is checked against ever larger
randomised quasi-Monte Carlo samples, and gives way to one unless its error is small beside the
model's. Whatever error is left joins the model's in the moments, the probabilities and the draws.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models import Functional, Terms, as_array
from seqdesign.quantities._quantity import Derived, Quantity
from seqdesign.selection import OutputScale
from seqdesign.space import GROUPS, Environment

# A rule is good enough if its error is this share of the model's, or this small on its scale.
_SMALL_BESIDE_THE_MODEL, _RESOLVED = 1 / 3, 2e-4
# The spread of a few groups is uncertain itself, and skewed with the integrand. This factor on
# their error allows for that.
_STUDENT = 1.5
# So many designs are integrated at a time: by the search's rule, and by a finer one.
_BLOCK, _FINE_BLOCK = 256, 16
# So many of a finer rule's nodes are kept, to judge the model's error at.
_KEPT_POINTS = 96
# In errors of the search's rule and the model together.
_COARSE_REACH = 3.0


class Nodes(NamedTuple):
    """A quadrature rule: ``n`` draws of the environment, for all designs or for each of ``m``.

    Attributes:
        noise: The normal score of each draw's noise.
        error: The rule's error on the model's scale. None for a sample of `GROUPS` independent
            parts, whose spread gives it.
    """

    draws: np.ndarray  # [m x] n x k
    weights: np.ndarray  # [m x] n
    noise: np.ndarray | float = 0.0
    error: float | None = 0.0


# From ``m x d`` designs to their nodes.
Quadrature = Callable[[np.ndarray], Nodes]


class Refinement(NamedTuple):
    """How an answer checks a rule: at which ``designs``, by samples of which ``sizes``."""

    designs: np.ndarray
    sizes: Iterable[int]
    seed: int


@dataclass(eq=False)
class OverEnvironment(Derived):
    """The base of a mean, a variance or a quantile of ``inner`` over the ``environment``.

    Its model is linearised in the errors of `source`.

    Args:
        refinement: For an answer, how to find a rule that is accurate enough.
        rule: The rule to use in place of the search's own.
    """

    # The model's error in the statistic is judged at so many of the nodes.
    error_points: ClassVar[int] = 24

    inner: Quantity
    environment: Environment
    _: KW_ONLY
    refinement: Refinement | None = None
    rule: Quadrature | None = None

    def __post_init__(self) -> None:
        like = self.inner.tensor(np.zeros((1, self.environment.controls.dim)))
        model = Functional(self.source.model, self._tensor_terms, like)
        Derived.__init__(self, self.inner, model, self._scale())
        self._kept: dict[bytes, tuple] = {}
        self.noisy, self.reach = False, _COARSE_REACH * bool(self.refinement)

    @property
    def source(self) -> Quantity:
        """The quantity whose errors add up to this one's."""
        return self.inner

    @property
    def unrefined(self) -> Self:

        return replace(self, refinement=None) if self.refinement else self

    @cached_property
    def coarse(self) -> Quantity:
        return replace(self, refinement=None, rule=self._rules[-1]) if self._is_fine else self

    def mean(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate([[], *(terms.value for terms in self._by_block(points))])

    def near(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        nodes = self._rules[0](point[None])
        return lambda points: self._terms(points, nodes).value

    def error_terms(self, points: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        terms = self._thinned(points, 2 * self.error_points)
        source, at = self.source.on_runs(terms.points)
        return source.model, at, terms.weights

    def _scale(self) -> OutputScale:
        return self.source.scale

    def _search_rule(self, designs: np.ndarray) -> Nodes:
        """The few nodes that a search uses."""
        raise NotImplementedError

    def _samples(
        self, designs: np.ndarray, size: int, rng: np.random.Generator
    ) -> list[Quadrature]:
        """Randomised rules of this size. The first is least likely to miss a tail."""
        raise NotImplementedError

    def _reduced(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The statistic of ``... x n`` weighted values, and its slope in each of them."""
        raise NotImplementedError

    def _values(self, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """What the statistic is of, at points of runs whose noise has these normal scores."""
        return self.inner.mean(points)

    def _at_nodes(self, designs: np.ndarray, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        """``m x n x d`` points of runs, and the ``m x n`` values there."""
        points = self.environment.points(designs[:, None], nodes.draws)
        noise = np.broadcast_to(nodes.noise, points.shape[:-1])
        values = self._values(points.reshape(-1, points.shape[-1]), noise.ravel())
        return points, values.reshape(noise.shape)

    def _terms(self, designs: np.ndarray, nodes: Nodes) -> Terms:
        points, values = self._at_nodes(designs, nodes)
        value, slopes = self._reduced(values, nodes.weights)
        if nodes.error is not None:
            return Terms(value, points, slopes, np.full((len(designs), 1), nodes.error))
        weights = np.broadcast_to(GROUPS * nodes.weights, values.shape)
        each = self._reduced(*np.reshape([values, weights], (2, len(designs), GROUPS, -1)))[0]
        deviations = each - each.mean(axis=1, keepdims=True)
        return Terms(value, points, slopes, _STUDENT * deviations / np.sqrt(GROUPS * (GROUPS - 1)))

    def _by_block(self, designs: np.ndarray) -> Iterator[Terms]:
        """The designs' terms, in bounded memory. Those of a finer rule are costly, so are kept."""
        rule, size = self._rules[0], _FINE_BLOCK if self._is_fine else _BLOCK
        for start in range(0, len(designs), size):
            block = designs[start : start + size]
            if not self._is_fine:
                yield self._terms(block, rule(block))
                continue
            keys = [design.tobytes() for design in block]
            if len(new := block[[key not in self._kept for key in keys]]):
                rows = zip(*self._terms(new, rule(new)).thinned(_KEPT_POINTS), strict=True)
                self._kept.update(zip(map(np.ndarray.tobytes, new), rows, strict=True))
            yield Terms(*map(np.array, zip(*map(self._kept.__getitem__, keys), strict=True)))

    def _thinned(self, designs: np.ndarray, count: int) -> Terms:
        """The terms of each design, with ``count`` points that stand for all of its nodes."""
        blocks = (terms.thinned(count) for terms in self._by_block(designs))
        return Terms(*map(np.concatenate, zip(*blocks, strict=True)))

    def _tensor_terms(self, X: Tensor, most: int) -> Terms:
        designs, usual = as_array(X), self.environment.usual
        terms = Terms(*map(X.new_tensor, self._thinned(designs, min(most, self.error_points))))
        if not X.requires_grad:
            return terms
        # The points move with the design.
        moved = usual(designs[:, None] + 1e-4 * np.eye(X.shape[-1]))
        slopes = X.new_tensor((moved - usual(designs)[:, None]) / 1e-4)
        return terms._replace(points=terms.points + (X - X.detach()).unsqueeze(-2) @ slopes)

    @property
    def _is_fine(self) -> bool:
        return len(self._rules) > 1

    @cached_property
    def _rules(self) -> list[Quadrature]:
        """The rule in use; and then, if that is a finer one, the search's with its error."""
        if self.refinement is None:
            return [self.rule or self._search_rule]
        designs, sizes, seed = self.refinement
        rough, sd = self.unrefined.moments(designs)
        allowed = np.maximum(_SMALL_BESIDE_THE_MODEL * sd, _RESOLVED)
        for size in sizes:
            rule, value, error = self._best_sample(designs, size, np.random.default_rng(seed))
            if np.mean((error / allowed) ** 2) <= 1:
                break
        gap = np.abs(rough - value)
        bias = np.hypot(gap, error).max()
        searched = [lambda designs: self._search_rule(designs)._replace(error=bias)]
        # Its error is counted alike at every design, so it must be small beside the least.
        is_enough = (gap <= np.maximum(2 * error, allowed.min())).all()
        return searched if is_enough else [rule, *searched]

    def _best_sample(
        self, designs: np.ndarray, size: int, rng: np.random.Generator
    ) -> tuple[Quadrature, np.ndarray, np.ndarray]:
        """Of the `_samples` that agree with the safest, the most precise; its values and errors."""
        found = []
        for rule in self._samples(designs, size, rng):
            terms = self._terms(designs, rule(designs))
            found.append((rule, terms.value, np.linalg.norm(terms.errors, axis=1)))
        _, safe, safe_error = found[0]
        agreeing = [each for each in found if not (np.abs(each[1] - safe) > 3 * safe_error).any()]
        return min(agreeing, key=lambda each: each[2].max())
