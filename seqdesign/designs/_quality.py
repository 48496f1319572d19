"""How well a set of points fills its space. Distances are on the unit cube."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import qmc

from seqdesign._errors import InputError, positive_number, unknown
from seqdesign.designs._distance import covering_radius, smallest_distance, with_border
from seqdesign.designs._uniform import REFERENCE, Orthants, Weight, reference_weights
from seqdesign.space import Space
from seqdesign.tables import TableLike

_FORMS = ("mean", "projected", "supremum", "orthant-supremum")
_PROJECTIONS = 31
MAX_MEASURED = 10_000
_MAX_ENUMERATED_INPUTS = 8


@dataclass(frozen=True)
class Quality:
    """Measures of a design. Smaller is better, except for the first.

    Attributes:
        smallest_distance: Between two of its points.
        covering_radius: The farthest that an allowed point is from it, judged from a sample.
        largest_correlation: Between two inputs, in size.
        centred_discrepancy: Hickernell's (1998) centred L2 discrepancy. It is about the whole
            cube, so it is NaN if there are constraints, candidates or distributions.
        central_composite_discrepancy: In its default form.
    """

    smallest_distance: float
    covering_radius: float
    largest_correlation: float
    centred_discrepancy: float
    central_composite_discrepancy: float


def quality(space: Space, points: TableLike) -> Quality:
    """Measure a table of points."""
    unit, domain = _checked(space, points), space.domain
    correlations = pd.DataFrame(unit).corr().fillna(0)  # An input that is constant has none.
    is_cube = domain.constraints is None and domain.candidates is None and domain.is_uniform
    return Quality(
        smallest_distance(unit, unit[:0]),
        covering_radius(unit, with_border(domain, 2**15, np.random.default_rng(0))),
        float(np.abs(np.triu(correlations, 1)).max()),
        float(np.sqrt(qmc.discrepancy(unit.clip(0, 1)))) if is_cube else np.nan,
        central_composite_discrepancy(space, points),
    )


def central_composite_discrepancy(
    space: Space, points: TableLike, p: float = 2, weight: Weight | None = None, form: str = "mean"
) -> float:
    """How unevenly points fill a region of any shape (Chuang and Hung, 2010).

    The region is represented by 2,048 of its points, or by all its candidates if there are no
    more. About each, the design's share of every orthant is compared with the region's.

    Args:
        p: The power of the differences, in the first two forms.
        weight: A function of ``x``. The region's shares are then of this weight.
        form: ``"mean"``, over centres and orthants. ``"projected"``: that mean, also over the
            subsets of the inputs, or 31 random ones above five inputs. ``"supremum"``: the
            largest sum over one centre's orthants. ``"orthant-supremum"``: the sum of each
            orthant's largest difference.
    """
    if form not in _FORMS:
        raise InputError(unknown("form", form, _FORMS))
    unit, p, rng = _checked(space, points), positive_number("p", p), np.random.default_rng(0)
    reference = space.domain.sample(REFERENCE, rng)
    weights = reference_weights(space, reference, weight)
    members, rows = np.vstack([reference, unit]), len(reference) + np.arange(len(unit))
    if form == "orthant-supremum":
        mass = np.append(-weights, np.full(len(unit), 1 / len(unit)))
        return _orthant_supremum(reference, members, mass)

    def by_centre(inputs: np.ndarray, power: float) -> np.ndarray:
        orthants = Orthants(reference[:, inputs], members[:, inputs], weights)
        return orthants.loss(orthants.excess(rows), power).sum(axis=1)

    every = np.ones((1, space.dim), dtype=bool)
    if form == "supremum":
        return float(by_centre(every[0], 1).max())
    subsets = _subsets(space.dim, rng) if form == "projected" else every
    return float(np.mean([by_centre(s, p).mean() * 0.5 ** s.sum() for s in subsets]) ** (1 / p))


def _checked(space: Space, points: TableLike) -> np.ndarray:
    unit = space.unit_points(points)
    if not 1 <= len(unit) <= MAX_MEASURED:
        raise InputError(f"A design is measured from 1 to {MAX_MEASURED} points, not {len(unit)}.")
    return unit


def _subsets(dim: int, rng: np.random.Generator) -> np.ndarray:
    if 2**dim - 1 <= _PROJECTIONS:
        return np.array(list(product([False, True], repeat=dim)))[1:]
    drawn = rng.random((4 * _PROJECTIONS, dim)) < 0.5
    return drawn[drawn.any(axis=1)][:_PROJECTIONS]


def _orthant_supremum(centres: np.ndarray, members: np.ndarray, mass: np.ndarray) -> float:
    dim = centres.shape[1]
    if dim > _MAX_ENUMERATED_INPUTS:
        raise InputError(
            f'This form takes at most {_MAX_ENUMERATED_INPUTS} inputs. Try "supremum".'
        )
    excess = [np.bincount((members > c) @ 2 ** np.arange(dim), mass, 2**dim) for c in centres]
    return float(np.abs(excess).max(axis=0).sum())
