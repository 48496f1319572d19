"""The likeliest way to fail, and each input's part in it (Hasofer and Lind, 1974)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seqdesign.analysis import nearest_edge
from seqdesign.goals._answer import point_by_name
from seqdesign.quantities import Evidence


def design_point(
    evidence: Evidence, margin: Callable[[np.ndarray, np.ndarray], np.ndarray], has_noise: bool
) -> tuple[dict[str, Any] | None, dict[str, float] | None]:
    """The point by name, and the inputs' importances. Neither exists if nothing fails.

    Args:
        margin: Is positive at points that fail, given the normal score of their noise.
    """
    space, domain = evidence.space, evidence.space.domain
    if domain.constraints is not None or domain.candidates is not None:
        return None, None
    found = nearest_edge(
        lambda z: margin(domain.at_scores(z[:, : domain.dim]), z[:, -1]),
        np.append(~domain.is_integer, [True][:has_noise]).astype(bool),
        evidence.rng(),
    )
    if found is None or not (z := found[: domain.dim]).any():
        return None, None
    # For dependent inputs, these are the shares that they would have alone (Der Kiureghian, 2005).
    shares = np.square(z if domain.copula is None else np.linalg.solve(domain.copula.T, z))
    shares *= z @ z / (found @ found) / shares.sum()
    return point_by_name(space, domain.at_scores(z)), dict(
        zip(space.varying, shares.tolist(), strict=True)
    )
