"""What the residuals of the best fit say of the noise, and of the simulator's own error.

That error is a Gaussian process along the axis (Kennedy and O'Hagan, 2001). Its size and length
are shared by all outputs, since a conflict between two does not say which of them is wrong.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from seqdesign.goals import Domain
from seqdesign_calibration._likelihood import Likelihood, Posterior

# The gain in log likelihood that shows a misfit, with a half more for each noise that may grow. A
# simulator that is right reaches it in about one study in a hundred.
_EVIDENCE = 3.5
# The inputs make up for much of a systematic error, so it is taken to be five times what is left.
_ABSORBED = 5.0
# From so many values, their noise can be told from a discrepancy.
_FEWEST_FOR_NOISE = 10
# A gap in one cosine is the simulator's own beyond so many standard deviations of the noise.
_BEYOND_NOISE = 2.0
# As shares of the axis: the lengths from which a discrepancy's is sought, and the longest.
_FIRST_LENGTHS, _LONGEST = (0.02, 0.2), 0.55
# Least squares: the draws and runs to start from, the iterations, the shares of each one's move to
# try, and the finite difference on the unit cube.
_STARTS, _ITERATIONS, _STRIDES, _STEP = 128, 3, np.array([0, 1, 0.5, 0.2]), 1e-3


def explained(
    stated: Posterior, runs: np.ndarray, domain: Domain
) -> tuple[list[Likelihood], list[Likelihood] | None]:
    """The likelihoods with the errors that were not given; and widened, if a misfit shows.

    Under errors that are too small the posterior flees to where the models are unsure. So larger
    errors are tried at the fit of least squares, which is sought from the ``runs`` too.
    """
    outputs = [each.output for each in stated.likelihoods]
    is_estimated = np.array([each.is_estimated for each in outputs])
    may_grow = is_estimated | [each.size >= _FEWEST_FOR_NOISE for each in outputs]
    likeliest = _Residuals(stated, stated.draws[0], domain)
    starts = np.vstack([stated.draws[:_STARTS], domain.snap(runs[-_STARTS:])])
    closest = _Residuals(stated, starts[likeliest.misfit(starts).argmin()], domain)
    for _ in range(_ITERATIONS):  # Gauss and Newton's.
        tried = domain.snap((closest.point + _STRIDES[:, None] * closest.move).clip(0, 1))
        if not (best := closest.misfit(tried).argmin()):
            break
        closest = _Residuals(stated, tried[best], domain)
    usual, noisier = likeliest.fitted(is_estimated), closest.fitted(may_grow)
    found = min((closest.fitted(may_grow, each) for each in _FIRST_LENGTHS), key=lambda f: f.fun)
    of_noise, of_discrepancy = usual.fun - noisier.fun, noisier.fun - found.fun
    if of_noise + of_discrepancy < _EVIDENCE + np.sum(may_grow & ~is_estimated) / 2:
        widened = None
    elif of_discrepancy < min(of_noise, _EVIDENCE) and (may_grow & ~is_estimated).any():
        widened = closest.likelihoods(noisier.x)
    else:
        widened = closest.likelihoods(found.x, closest.discrepancies(found.x))
    return likeliest.likelihoods(usual.x), widened


class _Residuals:
    """The restricted likelihood of the errors, with the simulator linearised at a ``point``.

    Its parameters are the logs of: the discrepancy's variance, as a share of each output's; its
    length; and each output's noise variance, over what was stated.

    Attributes:
        move: From the point to the fit of least squares, if the simulator were linear.
    """

    def __init__(self, stated: Posterior, point: np.ndarray, domain: Domain) -> None:
        self.point, self._stated = point, stated.likelihoods
        self._gaps, self._roots, slopes = [], [], []
        steps = np.where(point > 0.5, -_STEP, _STEP)
        points = np.vstack([point, point + np.diag(steps * ~domain.is_integer)])
        for each in self._stated:
            gaps, variances = each.output.gaps(points)
            root = np.sqrt(variances[0] @ each.output.loads)[:, None] * each.output.root
            self._roots.append(root[np.square(root).sum(axis=1) > 1e-3 * each.noise])
            self._gaps.append(gaps[0])
            slopes.append((gaps[1:] - gaps[0]) / steps[:, None])
        self._sd = np.sqrt(np.concatenate([each.noise + each.discrepancy for each in self._stated]))
        weighted = np.vstack([np.hstack(slopes), np.hstack(self._gaps)]) / self._sd
        self.move = np.linalg.lstsq(weighted[:-1].T, -weighted[-1], rcond=None)[0]
        # An input that is held by its bound cannot make up for what is left.
        is_held = np.abs(point + self.move - 0.5) > 0.5
        freedom = np.where(is_held, 2 * stated.draws.std(axis=0), 0.5)
        self._slopes = [freedom[:, None] * each for each in slopes]

    def misfit(self, points: np.ndarray) -> np.ndarray:
        """The sum of the squared gaps at each point, with no allowance for the models' errors."""
        gaps = np.hstack([each.output.gaps(points)[0] for each in self._stated])
        return np.square(gaps / self._sd).sum(axis=1)

    def fitted(self, is_free: np.ndarray, length: float | None = None) -> OptimizeResult:
        """The best of the noises that are free, and of any discrepancy from this ``length`` on."""
        outputs = [each.output for each in self._stated]
        squares = np.array([np.mean(gaps**2) + 1e-300 for gaps in self._gaps])
        least = np.log([each.least_noise if each.is_estimated else 1 for each in outputs])
        noise = np.logaddexp(least, np.log(squares))
        start = lower = upper = [-700.0, 0.0]
        if length:
            size = np.log(min(squares @ [np.mean(o.size / o.most_power) for o in outputs], 1))
            start, upper = [size - 1, np.log(length)], [0, np.log(_LONGEST)]
            lower = [size - 12, np.log(0.1 / max(each.size for each in outputs))]
        bounds = Bounds([*lower, *least], [*upper, *(noise + 2) * is_free])
        first, options = (
            np.clip([*start, *noise], bounds.lb, bounds.ub),
            {"eps": 1e-4, "gtol": 0.02},
        )
        return minimize(lambda logs: self._solved(logs)[0], first, bounds=bounds, options=options)

    def discrepancies(self, logs: np.ndarray) -> list[np.ndarray]:
        """Each output's variances, with the part of the discrepancy that left no residual.

        A residual of many shapes has been seen whole, as noise is. One of a few shapes has not.
        Experiments may share it, so their cosines of one frequency count as one shape. None is
        taken to be smaller than it is in the gaps, or larger than the output's own spread.
        """
        spectra, weights = self._spectra(logs), self._solved(logs)[1]
        powers, found = np.square(np.concatenate(spectra) * weights), []
        waves = [k + len(spectra) * s.output.squared_waves for k, s in enumerate(self._stated)]
        shapes = np.unique(np.concatenate(waves), return_inverse=True)[1]
        shares = np.bincount(shapes, powers)[shapes] / (powers.sum() + 1e-300)
        inflation = 1 + _ABSORBED**2 * np.sum(np.concatenate(spectra) * (weights * shares) ** 2)
        for k, each in enumerate(self._stated):
            seen = self._gaps[k] ** 2 - _BEYOND_NOISE**2 * np.exp(logs[2 + k])
            found.append(np.maximum(inflation * spectra[k], seen).clip(0, each.output.most_power))
        return found

    def likelihoods(self, logs: np.ndarray, learnt: Sequence[np.ndarray] = ()) -> list[Likelihood]:
        """Each output's, with these noises, and any discrepancies beyond those assumed."""
        each = zip(self._stated, np.exp(logs[2:]), learnt or np.zeros(len(logs) - 2), strict=True)
        return [Likelihood(own.output, noise, own.discrepancy + more) for own, noise, more in each]

    def _spectra(self, logs: np.ndarray) -> list[np.ndarray]:
        return [np.exp(logs[0]) * each.output.spectrum(np.exp(logs[1])) for each in self._stated]

    def _solved(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log likelihood, and the precision times all the gaps."""
        rows, solved, log_determinant = [], [], 0.0
        for k, spectrum in enumerate(self._spectra(logs)):
            stated, own = self._stated[k], np.vstack([self._gaps[k], self._slopes[k]])
            diagonal = np.exp(logs[2 + k]) + spectrum + stated.discrepancy + stated.output.rest
            root = self._roots[k]
            found, added = _woodbury(own / diagonal, root, root / diagonal)
            log_determinant += np.log(diagonal).sum() + added
            rows.append(own)
            solved.append(found)
        own, found = np.hstack(rows), np.hstack(solved)
        [weights], added = _woodbury(found[:1], own[1:], found[1:])
        return (weights @ own[0] + log_determinant + added) / 2, weights


def _woodbury(
    solved: np.ndarray, root: np.ndarray, of_root: np.ndarray
) -> tuple[np.ndarray, float]:
    """Some rows times the inverse of ``A + root'root``, and what that adds to A's log determinant.

    ``solved`` is those rows times the inverse of ``A``, and ``of_root`` is ``root`` times it.
    """
    inner = np.eye(len(root)) + of_root @ root.T
    return solved - np.linalg.solve(inner, root @ solved.T).T @ of_root, np.linalg.slogdet(inner)[1]
