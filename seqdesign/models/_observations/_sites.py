"""Sites, and the plainest observation, which is its own site."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from torch import Tensor

from seqdesign.models._linearised import as_array


class Sites(NamedTuple):
    """A normal observation of the latent value at each point, with its variance."""

    value: np.ndarray
    noise: np.ndarray


class Belief(NamedTuple):
    """The latent value's mean and variance at each point, given every site but its own."""

    mean: np.ndarray
    variance: np.ndarray

    def given(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance given its own site too."""
        share = self.variance / (self.variance + sites.noise)
        return self.mean + share * (sites.value - self.mean), share * sites.noise


@dataclass(frozen=True, eq=False)
class Observation:
    """Results at ``n x d`` points that are exact, rounded, or have known errors."""

    X: Tensor
    sites: Sites
    # Whether the sites are the same whatever is believed.
    is_fixed: ClassVar[bool] = True

    def given(self, belief: Belief) -> Self:
        """The same, with sites that are a step nearer to those that suit this belief."""
        return self

    def refined(self, belief: Belief) -> Self:
        """The same, with parameters of its own fitted to a belief that has settled."""
        return self

    def log_normaliser(self, belief: Belief) -> float:
        """What turns the log evidence of the sites into that of the results."""
        return 0.0

    @property
    def keys(self) -> np.ndarray:
        """A number for each site, by which it is known again when there are more."""
        weights = np.random.default_rng(0).random(self.X.shape[-1])
        return (as_array(self.X) * weights).sum(axis=1).round(11)

    def plain(self) -> dict[str, Any]:
        """What it has learnt, as values that JSON can hold."""
        sites = {} if self.is_fixed else self.sites._asdict()
        return {name: values.tolist() for name, values in {"keys": self.keys, **sites}.items()}

    def resumed(self, stored: Mapping[str, Any]) -> Self:
        """With what `plain` gave, at the points that were known then."""
        if self.is_fixed or "value" not in stored:
            return self
        value, noise = (self.carried(stored, *each) for each in self.sites._asdict().items())
        return replace(self, sites=Sites(value, noise))

    def carried(self, stored: Mapping[str, Any], name: str, fresh: np.ndarray) -> np.ndarray:
        """A stored value for each site that has one, and the ``fresh`` one for the rest."""
        known = dict(zip(stored["keys"], stored[name], strict=True))
        return np.array(list(map(known.get, self.keys.tolist(), fresh.tolist())))


def log_normal(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of a normal variable at this distance from its mean."""
    return -(np.log(2 * np.pi * variance) + gap**2 / variance) / 2
