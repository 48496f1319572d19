"""The distribution of an output when its inputs are uncertain: `Study.propagate`."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from seqdesign._errors import InputError, quoted
from seqdesign.analysis import CurveResponse
from seqdesign.space import Distribution, Environment, Scattered, Space, as_built
from seqdesign.study._findings import Findings, rows_of
from seqdesign.study._predictions import inputs_in, warn_if_lacking, warn_if_outside
from seqdesign.tables import TableLike

# A sample has about so many values over all the places, within these numbers of points.
_VALUES, _FEWEST_POINTS, _POINTS = 2**20, 2**10, 2**14
# A long table or a far quantile may take up to so many values and points.
_MOST_VALUES, _MOST_POINTS = 2**24, 2**20
# A sample has at least so many points beyond each quantile.
_IN_TAIL = 16
# So many points are looked at to see whether runs give a result there.
_CHECKED = 1024


def propagated(
    found: Findings,
    sample: TableLike | None,
    posterior: Callable[[], pd.DataFrame | None],
    environment: Sequence[str],
    quantiles: Sequence[float],
    is_of_runs: bool,
) -> pd.DataFrame:
    """The table of `Study.propagate`, with inputs from the ``sample``, a posterior, or their law.

    Each point of the inputs is paired with draws of the model there, so the result is the
    predictive distribution: the inputs' spread and the model's error together.
    """
    response, space, rng = found.response, found.evidence.space, found.evidence.rng()
    usual = _POINTS if response.quantity.is_gaussian else _POINTS // 4  # Its draws cost more.
    size = response.affordable(_VALUES, _FEWEST_POINTS, usual)
    most = response.affordable(_MOST_VALUES, _FEWEST_POINTS, _MOST_POINTS)
    for p in quantiles:
        if (needed := _IN_TAIL / min(p, 1 - p)) > most:
            raise InputError(
                f"The quantile {p:.10g} of {found.name} is too far out for a sample of {most:,} "
                "points. The goal Quantile finds such a value, and chooses runs for it."
            )
        size = max(size, 2 ** int(np.ceil(np.log2(needed))))
    given = None if sample is None else inputs_in(sample, space, environment)
    if given is not None and not len(given):
        raise InputError("The sample has no rows. Give it points, or leave it out.")
    is_partial = given is None or not {*space.varying} <= {*given}
    if is_partial and (drawn_inputs := posterior()) is not None:
        given = drawn_inputs if given is None else _with_posterior(given, drawn_inputs)
    if given is None:
        points = as_built(space).sample(size, rng)
    else:
        points = _points_of(given, space, environment, size, rng)
        points = points[rng.permutation(len(points))[:most]]
    warn_if_lacking(points[:_CHECKED], found.evidence, found.name)
    pairs = max(size // len(points), 1)
    drawn = response.outcomes(points, pairs, rng)
    errors = _by_place((drawn - response.median(points)) ** 2).mean() ** 0.5
    if np.isnan(response.quantity.moments(points[:1])[1]).any():  # The model gives no variance.
        errors[:] = np.nan
    values = _by_place(response.outcomes(points, pairs, rng, True) if is_of_runs else drawn)
    columns = {"mean": values.mean(), "sd": values.std(ddof=0)}
    columns |= {f"q{p:.10g}": row for p, row in values.quantile([*quantiles]).iterrows()}
    rows = pd.Index([found.name], name="output")
    rows = rows_of(response) if isinstance(response, CurveResponse) else rows
    return pd.DataFrame(columns | {"model_sd": errors}).set_axis(rows)


def _by_place(values: np.ndarray) -> pd.DataFrame:
    """``count x places x m`` values with a column for each place. Statistics then skip NaN."""
    return pd.DataFrame(np.hstack(list(values)).T, copy=False)


def _points_of(
    given: pd.DataFrame, space: Space, environment: Sequence[str], size: int, rng: Generator
) -> np.ndarray:
    """The unit points of a table; or if its rows are designs, ``size`` or more points around them.

    They are designs if the table lacks random inputs, or is one point in a space with scatter.
    """
    lacking = [name for name in space.varying if name not in given]
    if chosen := [n for n in lacking if n not in (*environment, *space.of_kind(Distribution))]:
        raise InputError(
            f"The sample lacks {quoted(chosen)}, and there is no distribution to draw that from. "
            f'Give it a value, as in {{"{chosen[0]}": ...}}, or a column.'
        )
    for pair in (pair for pair in space.correlation if len({*pair} & {*lacking}) == 1):
        raise InputError(f"{quoted(pair)} are correlated, so the sample needs both or neither.")
    if not lacking and (len(given) > 1 or not space.of_kind(Scattered)):
        warn_if_outside(points := space.unit_points(given), space)
        return points
    split = Environment(space, lacking)
    warn_if_outside(designs := split.controls.unit_points(given), split.controls)
    count = len(designs) * math.ceil(size / len(designs))
    draws = rng.permutation(split.chance.domain.sample(count, rng))
    return split.points(
        designs.repeat(count // len(designs), axis=0), np.resize(draws, (count, draws.shape[1]))
    )


def _with_posterior(given: pd.DataFrame, posterior: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table, each as often, beside draws of the other inputs from a posterior."""
    count = len(given) * math.ceil(len(posterior) / len(given))
    own, drawn = (
        table.iloc[np.arange(count) % len(table)].reset_index(drop=True)
        for table in (given, posterior)
    )
    return drawn.assign(**own)
