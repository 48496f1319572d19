"""What the residuals of the best fit say of the noise, and of the simulator's own error.

That error is a Gaussian process along the axis (Kennedy and O'Hagan, 2001). Its size and length
are shared by all outputs, since a conflict between two does not say which of them is wrong.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from seqdesign.goals import Domain
from seqdesign_calibration._comparison import Likelihood

# The gain in log likelihood that shows a misfit, with a half more for each noise that may grow. A
# simulator that is right reaches it in about one study in a hundred.
_EVIDENCE = 3.5
# The inputs make up for much of a systematic error, so it is taken to be five times what is left.
_ABSORBED = 5.0
# From so many values, their noise can be told from a discrepancy.
_FEWEST_FOR_NOISE = 10
# A discrepancy's longest length, as a share of the axis; and a finite difference on the unit cube.
_LONGEST, _STEP = 0.55, 1e-3
# The logs of the size and the length of no discrepancy at all.
_NONE = [-700.0, 0.0]
_FIT = {"eps": 1e-4, "gtol": 0.02}


class Residuals:
    """The restricted likelihood of the errors, with the simulator linearised at its best fit.

    Its parameters are the logs of: the discrepancy's variance, as a share of each output's; its
    length; and each output's noise variance, over what was stated.

    Args:
        stated: Each output's likelihood under the errors that were stated or assumed.
        draws: The posterior under those, with the best fit first.
    """

    def __init__(self, stated: Sequence[Likelihood], draws: np.ndarray, domain: Domain) -> None:
        self._stated, self._gaps, self._roots, slopes = stated, [], [], []
        steps = np.where(draws[0] > 0.5, -_STEP, _STEP)
        points = np.vstack([draws[0], draws[0] + np.diag(steps * ~domain.is_integer)])
        for each in stated:
            gaps, variances = each.output.gaps(points)
            root = np.sqrt(variances[0] @ each.output.loads)[:, None] * each.output.root
            self._roots.append(root[np.square(root).sum(axis=1) > 1e-3 * each.noise])
            self._gaps.append(gaps[0])
            slopes.append((gaps[1:] - gaps[0]) / steps[:, None])
        sd = np.sqrt(np.concatenate([each.noise + each.discrepancy for each in stated]))
        move = np.linalg.lstsq((np.hstack(slopes) / sd).T, -np.hstack(self._gaps) / sd)[0]
        # An input that is held by its bound cannot make up for what is left.
        is_held = np.abs(draws[0] + move - 0.5) > 0.5
        freedom = np.where(is_held, 2 * np.sqrt(np.mean((draws - draws[0]) ** 2, axis=0)), 0.5)
        self._slopes = [freedom[:, None] * each for each in slopes]

    def explained(self) -> tuple[list[Likelihood], list[Likelihood] | None]:
        """The likelihoods with the errors that were not given; and widened, if a misfit shows."""
        outputs = [each.output for each in self._stated]
        squares = np.array([np.mean(gaps**2) + 1e-300 for gaps in self._gaps])
        is_estimated = np.array([each.is_estimated for each in outputs])
        may_grow = is_estimated | [each.size >= _FEWEST_FOR_NOISE for each in outputs]
        least = np.log([each.least_noise if each.is_estimated else 1 for each in outputs])
        noise = np.logaddexp(least, np.log(squares))

        def best(start: list, lower: list, upper: list, is_free: np.ndarray) -> OptimizeResult:
            """The fit from a discrepancy's ``start``, within its bounds, with some noises free."""
            bounds = Bounds([*lower, *least], [*upper, *(noise + 2) * is_free])
            first = np.clip([*start, *noise], bounds.lb, bounds.ub)
            return minimize(lambda logs: self._solved(logs)[0], first, bounds=bounds, options=_FIT)

        stated, noisier = (best(_NONE, _NONE, _NONE, each) for each in (is_estimated, may_grow))
        size = np.log(min(squares @ [np.mean(o.size / o.most_power) for o in outputs], 1))
        lower = [size - 12, np.log(0.1 / max(each.size for each in outputs))]
        starts, upper = (
            ([size - 1, np.log(length)] for length in (0.02, 0.2)),
            [0, np.log(_LONGEST)],
        )
        found = min((best(each, lower, upper, may_grow) for each in starts), key=lambda f: f.fun)
        of_noise, of_discrepancy = stated.fun - noisier.fun, noisier.fun - found.fun
        widened = None
        if of_noise + of_discrepancy > _EVIDENCE + np.sum(may_grow & ~is_estimated) / 2:
            if of_discrepancy < min(of_noise, _EVIDENCE):
                widened = self._likelihoods(noisier.x, 0)
            else:
                widened = self._likelihoods(found.x, self._inflation(found.x))
        return self._likelihoods(stated.x, 0), widened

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

    def _inflation(self, logs: np.ndarray) -> float:
        """The factor on the discrepancy's variance, for the part of it that left no residual.

        A residual of many shapes has been seen whole, as noise is. One of a few shapes has not.
        Experiments may share it, so their cosines of one frequency count as one shape.
        """
        spectrum, weights = np.concatenate(self._spectra(logs)), self._solved(logs)[1]
        frequencies = [each.output.frequencies for each in self._stated]
        shapes = np.concatenate([k + len(frequencies) * own for k, own in enumerate(frequencies)])
        powers = np.bincount(shapes, np.square(spectrum * weights))[shapes]
        shares = powers / np.square(spectrum * weights).sum()
        return 1 + _ABSORBED**2 * np.sum(spectrum * weights**2 * shares**2)

    def _likelihoods(self, logs: np.ndarray, inflation: float) -> list[Likelihood]:
        """No one shape of a discrepancy is larger than the output's own spread."""
        found = []
        for each, noise, spectrum in zip(self._stated, logs[2:], self._spectra(logs), strict=True):
            learnt = np.minimum(inflation * spectrum, each.output.most_power)
            found.append(Likelihood(each.output, np.exp(noise), each.discrepancy + learnt))
        return found


def _woodbury(
    solved: np.ndarray, root: np.ndarray, of_root: np.ndarray
) -> tuple[np.ndarray, float]:
    """Some rows times the inverse of ``A + root'root``, and what that adds to A's log determinant.

    ``solved`` is those rows times the inverse of ``A``, and ``of_root`` is ``root`` times it.
    """
    inner = np.eye(len(root)) + of_root @ root.T
    return solved - np.linalg.solve(inner, root @ solved.T).T @ of_root, np.linalg.slogdet(inner)[1]
