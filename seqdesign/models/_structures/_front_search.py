"""Look for a front in some observations, and keep one as plain values."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels import FAMILIES, KernelChoice
from seqdesign.models._kernels._frame import ALIKE, Frame
from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Observation, Sites
from seqdesign.models._structures._steepening import (
    MOST_LEARNT,
    Front,
    Layout,
    guessed,
    guessed_across,
    steepened,
)

USUAL_FAMILY = "matern52"
# A front counts only if this share of the sites lie where the height is beyond this size.
_FEWEST_LEVELLED, _LEVELLED = 0.25, 3.0


def front_family(kernel: KernelChoice | None) -> str | None:
    """The name in `FAMILIES` for a front with a user's kernel; None if no front can take that."""
    name = USUAL_FAMILY if kernel is None else str(kernel).removeprefix("radial-")
    return name if name in FAMILIES else None


class FrontSearch:
    """In the runs of a kriging model, with its trend and categories, and in any ``others``."""

    def __init__(self, plain: Any, family: str, others: Sequence[Observation] = ()) -> None:
        self.plain, self.family, self.observed = plain, family, [plain.observed(), *others]
        self.X = torch.cat([each.X for each in self.observed])
        self.frame = Frame(self.X, plain.categories, ALIKE)
        terms, y = plain._trend(self.X), np.hstack([each.sites.value for each in self.observed])
        # The first term is the constant, and the others are given a range of one about zero.
        self.origin, self.size = terms.mean(0), (terms.amax(0) - terms.amin(0)).clamp_min(1e-12)
        self.origin[0], self.size[0] = 0, 1
        points, at_sites = as_array(self.frame(self.X)), as_array(self.terms(self.X))
        self.layout = Layout(points, at_sites, FAMILIES[family], float(y.mean()), float(y.std()))

    def terms(self, X: Tensor) -> Tensor:
        """The trend's at ``... x m x d`` points."""
        return (self.plain._trend(X) - self.origin) / self.size

    def moved(self, like: Tensor) -> "FrontSearch":
        """On the device of ``like``, and of its dtype."""
        other = copy.copy(self)
        other.X, other.origin, other.size = (v.to(like) for v in (self.X, self.origin, self.size))
        other.frame = self.frame.to(like)
        return other

    def afresh(self, to_beat: float, is_apart: np.ndarray | None = None) -> Front | None:
        """One with more log evidence than ``to_beat``. Some sites may be marked as beyond it."""
        layout, observed, rows = self.layout, self.observed, np.arange(len(self.X))
        if len(rows) > MOST_LEARNT:
            X, sites = observed[0].X, np.array(observed[0].sites)
            rows = np.random.default_rng(0).permutation(len(X))[:MOST_LEARNT]
            layout, observed = (
                layout.among(rows),
                [Observation(X[rows.tolist()], Sites(*sites[:, rows]))],
            )
        y = (np.hstack([each.sites.value for each in observed]) - layout.middle) / layout.spread
        guesses = [
            partial(guessed_across, layout, y, self._steepest()),
            partial(guessed, layout, y, None),
        ]
        if is_apart is not None and 0 < is_apart[rows].mean() < 1:
            guesses.append(partial(guessed, layout, y, is_apart[rows]))
        is_whole = layout is self.layout and observed[0].is_fixed
        for guess in guesses:
            rise, height = guess()
            start = Front(layout.hyperprior[0], rise, height, observed)
            found = self._steep(layout, start, to_beat if is_whole else -np.inf, is_warm=False)
            if found and not is_whole:
                found = self.onward(self._everywhere(found, rows), to_beat, refine=True)
            if found:
                return found
        return None

    def _steepest(self) -> np.ndarray:
        """The direction in which the plain model rises where it is steep."""
        with torch.enable_grad():
            X = self.X[:MOST_LEARNT].clone().requires_grad_()
            [found] = torch.autograd.grad(self.plain.mean_at(X).sum(), X)
        slopes = as_array(found.nan_to_num() * self.frame.span)
        direction = np.square(slopes).sum(axis=1) @ slopes
        direction /= np.linalg.norm(direction) or 1
        return np.pad(direction, (0, self.layout.points.shape[1] - len(direction)))

    def _everywhere(self, found: Front, rows: np.ndarray) -> Front:
        """A front that was found at some of the sites, as a start for all."""
        if len(rows) == len(self.X):
            return found
        rise, height = np.full((2, len(self.X)), np.nan)
        rise[rows], height[rows] = found.rise, found.height
        return Front(found.parameters, rise, height, self.observed, volume=found.volume)

    def onward(self, start: Front, to_beat: float, refine: bool = False) -> Front | None:
        """The same from an earlier fit. The observations may ``refine`` their own parameters."""
        if refine and not start.observed[0].is_fixed:
            found = start if start.beliefs else self._steep(self.layout, start, -np.inf, True)
            if found is None:
                return None
            pairs = zip(found.observed, found.beliefs, strict=True)
            start = replace(found, observed=[each.refined(belief) for each, belief in pairs])
        return self._steep(self.layout, start, to_beat, is_warm=True)

    def resumed(self, stored: Mapping[str, Any]) -> Front | None:
        """The front that `plain_front` gave, as far as it was of these sites."""
        parts: list[dict[str, Any]] = stored.get("observed", [])
        is_alike = parts and stored.get("family", USUAL_FAMILY) == self.family
        if not is_alike or len(stored["parameters"]) != len(self.layout.hyperprior[0]):
            return None
        keys, observed, found = [k for part in parts for k in part["keys"]], [], []
        for each, part in zip(self.observed, [*parts, {}], strict=False):
            observed.append(each.resumed(part))
            known, fresh = {**stored, "keys": keys}, np.full(len(each.X), np.nan)
            found.append([each.carried(known, name, fresh) for name in ("rise", "height")])
        rise, height = np.hstack(found)
        if np.isnan(rise).mean() > 0.9:
            return None
        parameters, evidence, volume = (stored[k] for k in ("parameters", "evidence", "volume"))
        return Front(np.array(parameters), rise, height, observed, evidence, volume)

    def _steep(self, layout: Layout, start: Front, to_beat: float, is_warm: bool) -> Front | None:
        try:
            found = steepened(layout, start, to_beat, is_warm)
        except np.linalg.LinAlgError:
            return None
        is_steep = found and np.mean(np.abs(found.height) > _LEVELLED) >= _FEWEST_LEVELLED
        return found if is_steep else None


def plain_front(front: Front) -> dict[str, Any]:
    """As values that JSON can hold."""
    names = "parameters", "rise", "height", "evidence", "volume"
    values = {name: np.asarray(getattr(front, name)).tolist() for name in names}
    return values | {"observed": [each.plain() for each in front.observed]}
