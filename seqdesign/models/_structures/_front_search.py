"""Look for a front in a smooth fit's results, and keep one as plain values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from seqdesign.models._device import HoldsTensors
from seqdesign.models._fit import Fit
from seqdesign.models._kernels import FAMILIES, USUAL_KERNEL, KernelChoice
from seqdesign.models._kernels._frame import ALIKE, Frame
from seqdesign.models._likelihoods import Likelihood, restarted
from seqdesign.models._linearised import as_array
from seqdesign.models._process import Parameters
from seqdesign.models._replicates import shuffled
from seqdesign.models._sites import Sites
from seqdesign.models._structures._steepening import (
    MOST_LEARNT,
    Front,
    FrontDesign,
    guessed_across,
    guessed_between,
    steepened,
)

# It is a front, and not a slope, if this share of the sites have a position beyond this size.
_FEWEST_LEVELLED, _LEVELLED = 0.25, 3.0


def front_kernel(kernel: KernelChoice | None) -> str:
    """The name in `FAMILIES` for a front with a user's kernel; empty if no front can take that."""
    name = USUAL_KERNEL if kernel is None else str(kernel).removeprefix("radial-")
    return name if name in FAMILIES else ""


class FrontSearch(HoldsTensors):
    """A search in a smooth fit's results and any ``others``, with its trend and categories."""

    def __init__(self, smooth: Fit, kernel: str, others: Sequence[Likelihood] = ()) -> None:
        self.smooth, self.likelihoods = smooth, [restarted(smooth.likelihood), *others]
        X, trend = torch.cat([each.X for each in self.likelihoods]), smooth.process.trend
        terms, y = trend(X), np.hstack([each.sites.value for each in self.likelihoods])
        origin, size = terms.mean(0), (terms.amax(0) - terms.amin(0)).clamp_min(1e-12)
        origin[0], size[0] = 0, 1
        frame = Frame(X, smooth.process.kernel.categories, ALIKE)
        self.design = FrontDesign(
            X, frame, trend, origin, size, kernel, float(y.mean()), float(y.std())
        )

    def afresh(self, to_beat: float, is_apart: np.ndarray | None = None) -> Front | None:
        """A front with more log evidence than ``to_beat``. Sites may be marked as beyond it."""
        design, likelihoods, count = self.design, self.likelihoods, len(self.design.X)
        rows, first = np.arange(count), likelihoods[0]
        if count > MOST_LEARNT:
            rows = shuffled(len(first.X))[:MOST_LEARNT]
            design = replace(design, X=first.X[rows])
            likelihoods = [
                Likelihood(design.X, Sites(first.sites.value[rows], first.sites.noise[rows]))
            ]
        y = (np.hstack([each.sites.value for each in likelihoods]) - design.middle) / design.spread
        guesses = [partial(guessed_across, design, y, self._steepest())]
        is_high = y > (y.min() + y.max()) / 2
        for marks in [is_high] if is_apart is None else [is_high, is_apart[rows]]:
            if 0 < marks.mean() < 1:
                guesses.append(partial(guessed_between, design, y, marks))
        is_final = design is self.design and first.is_fixed
        for guess in guesses:
            rise, position = guess()
            start = Front(design.hyperprior[0], rise, position, likelihoods)
            found = _steep_front(design, start, to_beat if is_final else -np.inf, is_warm=False)
            if found and design is not self.design:
                rise, position = np.full((2, count), np.nan)
                rise[rows], position[rows] = found.rise, found.position
                found = replace(found, rise=rise, position=position, likelihoods=self.likelihoods)
            if found and not is_final:
                found = self.onward(found, to_beat, refit_noise=True)
            if found:
                return found
        return None

    def onward(self, start: Front, to_beat: float, refit_noise: bool = False) -> Front | None:
        """A front with more log evidence than ``to_beat``, from an earlier one."""
        if refit_noise and not start.likelihoods[0].is_fixed:
            if (found := _steep_front(self.design, start, -np.inf, is_warm=True)) is None:
                return None
            start = self.with_noise_learnt(found, restarts=1)
        return _steep_front(self.design, start, to_beat, is_warm=True)

    def with_noise_learnt(self, front: Front, restarts: int | None = None) -> Front:
        """The front whose first likelihood has the noise that its residuals show."""
        (first, *others), marginals = front.likelihoods, self.design.solved(front).marginals[0]
        return replace(front, likelihoods=[first.learnt(marginals, restarts), *others])

    def stored(self, front: Front) -> dict[str, Any]:
        """A front as values that JSON can hold. Each site has a row, which starts with its key."""
        rows = np.column_stack([self._keys, front.rise, front.position, *front.sites[:2]])
        own = {"evidence": front.evidence, "volume": float(front.volume), "form": self._form}
        noise = {"noise": front.likelihoods[0].parameters}
        return {"parameters": front.parameters.tolist(), "sites": rows.tolist()} | own | noise

    def resumed(self, stored: Parameters | None) -> Front | None:
        """The front that was `stored`, as far as it was of these sites."""
        if not stored or stored["form"] != self._form:
            return None
        known = {key: row for key, *row in stored["sites"]}
        fresh = np.hstack([each.sites[:2] for each in self.likelihoods]).T
        pairs = zip(self._keys, fresh, strict=True)
        rows = np.array([known.get(key, [np.nan, np.nan, *site]) for key, site in pairs])
        if np.isnan(rows[:, 0]).mean() > 0.9:
            return None
        likelihoods, count = [], len(self.likelihoods[0].X)
        for each, own in zip(self.likelihoods, np.split(rows[:, 2:], [count]), strict=False):
            settled = replace(each.restored(stored["noise"]), sites=Sites(*own.T))
            likelihoods.append(each if each.is_fixed else settled)
        parameters, evidence, volume = (stored[k] for k in ("parameters", "evidence", "volume"))
        return Front(np.array(parameters), rows[:, 0], rows[:, 1], likelihoods, evidence, volume)

    @property
    def _form(self) -> list[Any]:
        """What a stored front must have in common with this search."""
        return [self.design.kernel, self.likelihoods[0].family.name, self.design.points.shape[1]]

    @property
    def _keys(self) -> np.ndarray:
        """A number for each site, by which it is known again when there are more."""
        X = as_array(self.design.X)
        signs = [getattr(each, "sign", np.zeros(len(each.X))) for each in self.likelihoods]
        projection = (X * np.random.default_rng(0).random(X.shape[1])).sum(axis=1)
        return projection.round(11) + np.hstack(signs) * X.shape[1]

    def _steepest(self) -> np.ndarray:
        """The direction in which the smooth fit rises where it is steep."""
        with torch.enable_grad():
            X = self.design.X[:MOST_LEARNT].clone().requires_grad_()
            [found] = torch.autograd.grad(self.smooth.posterior.mean(X).sum(), X)
        slopes = as_array(found.nan_to_num() * self.design.frame.span)
        direction = np.square(slopes).sum(axis=1) @ slopes
        direction /= np.linalg.norm(direction) or 1
        return np.pad(direction, (0, self.design.points.shape[1] - len(direction)))


def _steep_front(design: FrontDesign, start: Front, to_beat: float, is_warm: bool) -> Front | None:
    """The fit from ``start``, if it beats ``to_beat`` and levels off on the way to its ends."""
    try:
        found = steepened(design, start, to_beat, is_warm)
    except np.linalg.LinAlgError:
        return None
    is_steep = found and np.mean(np.abs(found.position) > _LEVELLED) >= _FEWEST_LEVELLED
    return found if is_steep else None
