"""Improve a design one point at a time, on any shape of region."""

from collections.abc import Callable

import numpy as np

from seqdesign.space import Domain

# For the other points and some places, how good each place would be for the remaining point.
Merit = Callable[[np.ndarray, np.ndarray], np.ndarray]

_NEAR = 24
_ANYWHERE = 40


def exchange(
    domain: Domain,
    points: np.ndarray,
    existing: np.ndarray,
    merit: Merit,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move each point in turn to the best of some places, nearer to it with each sweep."""
    points, pool = points.copy(), domain.sample(2048, rng)
    spacing = (len(points) + len(existing)) ** (-1 / domain.dim)
    for radius in np.geomspace(0.4 * spacing, 0.004 * spacing, sweeps):
        steps = radius * rng.standard_normal((len(points), _NEAR, domain.dim))
        # Moves along few inputs can slide along a face, where good points often lie.
        steps *= rng.random(steps.shape) < rng.uniform(1 / domain.dim, 1.5, (*steps.shape[:2], 1))
        near = domain.snap((points[:, None] + steps).reshape(-1, domain.dim)).reshape(steps.shape)
        for row in rng.permutation(len(points)):
            places = np.vstack(
                [points[row], near[row], pool[rng.integers(len(pool), size=_ANYWHERE)]]
            )
            others = np.vstack([existing, np.delete(points, row, axis=0)])
            points[row] = places[merit(others, places).argmax() if len(others) else 0]
    return points
