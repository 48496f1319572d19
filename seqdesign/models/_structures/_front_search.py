"""Look for a front in some observations, and keep one as plain values."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels import FAMILIES
from seqdesign.models._kernels._frame import ALIKE, Frame
from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Observation, Sites
from seqdesign.models._structures._steepening import (
    MOST_LEARNT,
    Front,
    Layout,
    guessed,
    steepened,
)

KERNEL = "matern52"
# A front counts only if this share of the sites lie where the height is beyond this size.
_FEWEST_LEVELLED, _LEVELLED = 0.25, 3.0


class FrontSearch:
    """In the runs of a kriging model, with its trend and categories, and in any ``others``."""

    def __init__(self, plain: Any, others: Sequence[Observation] = ()) -> None:
        self.plain, self.observed = plain, [plain.observed(), *others]
        self.X = torch.cat([each.X for each in self.observed])
        self.frame = Frame(self.X, plain.categories, ALIKE)
        terms, y = plain._trend(self.X), np.hstack([each.sites.value for each in self.observed])
        # The first term is the constant, and the others are given a range of one about zero.
        self.origin, self.size = terms.mean(0), (terms.amax(0) - terms.amin(0)).clamp_min(1e-12)
        self.origin[0], self.size[0] = 0, 1
        points, at_sites = as_array(self.frame(self.X)), as_array(self.terms(self.X))
        self.layout = Layout(points, at_sites, FAMILIES[KERNEL], float(y.mean()), float(y.std()))

    def terms(self, X: Tensor) -> Tensor:
        """The trend's at ``... x m x d`` points."""
        return (self.plain._trend(X) - self.origin) / self.size

    def moved(self, like: Tensor) -> "FrontSearch":
        """On the device of ``like``, and of its dtype."""
        other = copy.copy(self)
        other.X, other.origin, other.size = (v.to(like) for v in (self.X, self.origin, self.size))
        other.frame = self.frame.to(like)
        return other

    def afresh(self, is_apart: np.ndarray | None, to_beat: float) -> Front | None:
        """One with more log evidence than ``to_beat``, from between the marked sites and the rest.

        With no marks, it starts between the least value and the greatest.
        """
        layout, (measured, *_) = self.layout, self.observed
        if len(self.X) <= MOST_LEARNT:
            start = guessed(layout, self.observed, is_apart)
            if measured.is_fixed:
                return self._steep(layout, start, to_beat, is_warm=False)
            found = self._steep(layout, start, -np.inf, is_warm=False)
            return found and self.onward(found, to_beat, refine=True)
        rows = np.random.default_rng(0).permutation(len(measured.X))[:MOST_LEARNT]
        some = Observation(measured.X[rows.tolist()], Sites(*np.array(measured.sites)[:, rows]))
        start = guessed(layout.among(rows), [some], None if is_apart is None else is_apart[rows])
        if (found := self._steep(layout.among(rows), start, -np.inf, is_warm=False)) is None:
            return None
        rise, height = np.full((2, len(self.X)), np.nan)
        rise[rows], height[rows] = found.rise, found.height
        start = Front(found.parameters, rise, height, self.observed, volume=found.volume)
        return self.onward(start, to_beat, refine=True)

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
        if not parts or len(stored["parameters"]) != len(self.layout.hyperprior[0]):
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
