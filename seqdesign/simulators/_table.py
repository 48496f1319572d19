"""A table of finished runs, replayed as a simulator."""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from seqdesign._errors import InputError, SimulatorError
from seqdesign.space import RESERVED_NAMES, Space
from seqdesign.store import Said, statuses_in
from seqdesign.tables import TableLike, curve_columns, curve_name

_SAME_POINT = 1e-9
_MAX_INTERPOLATED_DIMENSION = 3


class Table:
    """Look each run up in a table of finished runs, whose rows are the candidates.

    Args:
        table: A DataFrame or a file, with a column for each input and output. Of several rows
            with the same inputs, each call draws one at random.
        folder: What a file's path is relative to.

    Example:
        >>> table = Table("volcano.csv")
        >>> Study(Space(inputs, candidates=table.candidates), goal, budget=60).run(table)
    """

    def __init__(self, table: TableLike, folder: str | os.PathLike = ".") -> None:
        self.candidates = Path(folder, table) if isinstance(table, str | os.PathLike) else table

    def bind(self, space: Space) -> "_Lookup":
        """Read the table, and check that it has every point that the study may ask for."""
        return _Lookup(self.candidates, space)


class _Lookup:
    def __init__(self, table: TableLike, space: Space) -> None:
        self._space, self._needed = space, list[str]()
        self._sheet = space.sheet(table)
        # Rows of other categories, or other fixed values, lie far from every run.
        self._points = np.nan_to_num(space.place(space.values_in(self._sheet)), nan=-1e3)
        self._outputs = self._sheet.other_numbers([*space.names, *RESERVED_NAMES])
        self._sheet.warn()
        self._tree = KDTree(self._points)
        allowed = space.domain.listed
        if allowed is None or self._tree.query(allowed)[0].max() > _SAME_POINT:
            raise InputError(
                f"{self._sheet.source} cannot answer for every point of the space. "
                "Give the space the table's rows as its candidates."
            )

    def require(self, output: str | None) -> None:
        """Refuse a missing or unreadable output column before any run is spent."""
        self._needed += filter(None, [output])
        curves = {*self._sheet.curves, *curve_columns(tuple(self._outputs))}
        if curves and (output is None or curve_name(output) in curves):
            return
        if output is not None:
            others = {n: v for n, v in self._outputs.items() if n.casefold() != output.casefold()}
            self._outputs = others | {
                output: self._sheet.numbers(output, if_empty="mark a failed run")
            }
        elif not self._outputs:
            self.require(["y", *self._sheet.unused(self._space.names)][-1])

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        rows = self._tree.query_ball_point(self._space.to_unit(x), _SAME_POINT, return_sorted=True)
        if not rows:
            raise SimulatorError(f"{self._sheet.source} has no row at {x.tolist()}.")
        said, status = self._statuses[row := rng.choice(rows)]
        if said in (Said.FAILED, Said.NOT_MADE):
            raise SimulatorError(f"{self._sheet.place(row)} is no result, since it says {status}.")
        return {name: own[row] for name, own in (self._outputs | self._sheet.curves).items()}

    def truth(self, points: np.ndarray, output: str) -> np.ndarray:
        """The rows' mean values; between rows, linear up to three inputs and the nearest beyond."""
        sites, site_of_row = self._sites
        values = self._sheet.numbers(output)
        means = np.bincount(site_of_row, values) / np.bincount(site_of_row)
        unit = self._space.to_unit(points)
        if self._space.dim == 1:
            return np.interp(unit[:, 0], sites[:, 0], means)
        nearest = means[site_of_row[self._tree.query(unit)[1]]]
        if self._mesh is None:
            return nearest
        linear = LinearNDInterpolator(self._mesh, means)(unit)
        return np.where(np.isnan(linear), nearest, linear)

    @cached_property
    def _statuses(self) -> list[tuple[Said, str]]:
        return statuses_in(self._sheet, self._space.names, self._needed)[0]

    @cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self._points, axis=0, return_inverse=True)

    @cached_property
    def _mesh(self) -> Delaunay | None:
        if self._space.dim <= _MAX_INTERPOLATED_DIMENSION:
            with suppress(QhullError):  # The rows lie in a line or a plane.
                return Delaunay(self._sites[0])
        return None
