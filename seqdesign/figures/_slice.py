"""A line or a plane through the space, on which the model and the runs can be drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.analysis import unit_grid
from seqdesign.figures._numbers import number_points
from seqdesign.figures._palette import Palette
from seqdesign.figures._positions import drawn_runs, positions, scale_axis
from seqdesign.figures._style import FAILED, INK, MODEL, MUTED, literal
from seqdesign.figures._view import StudyView
from seqdesign.quantities import Evidence
from seqdesign.space import digits_for, has_text, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lines of the grid; and the same for predictions that are slow.
_GRID, _COARSE_GRID = 151, 51
_FORBIDDEN, _GREY = "not allowed", "#f0f2f5"
_MAX_NUMBERED, _MOST_DRAWN = 80, 1000
_TITLE, _TITLE_LINES = 64, 6


class Slice:
    """One or two ``inputs`` varied on a grid, and the others held.

    Args:
        inputs: By default, the two that move the prediction most.
        at: Values for held inputs, in the user's units.
        through: The unit point that gives the other held values; by default the centre.

    Attributes:
        names: The inputs that vary.
        points: The grid, as ``m x d`` points on the unit cube.
        coordinates: The grid in the user's units: one array for each of ``names``.
    """

    def __init__(
        self,
        study: StudyView,
        inputs: Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        through: np.ndarray | None = None,
    ) -> None:
        self.study, space = study, study.space
        free, rules = ranked_inputs(study), space.domain.constraints
        self.names = sorted(free[:2], key=space.names.index) if inputs is None else list(inputs)
        columns = [space.axis(name) for name in self.names]
        if len(set(self.names)) != len(self.names) or len(self.names) != min(len(free), 2):
            raise InputError(f"inputs must name {min(len(free), 2)} different inputs.")
        for name in (at or {}).keys() - space.names:
            raise InputError(unknown("input", name, space.names))
        held = usual_values(study, through)
        for name, value in (at or {}).items():
            held[name] = value if has_text(space.inputs[name]) else finite_number(name, value)
        # An equality sets some inputs from the rest, so those are neither varied nor held.
        implied = [] if rules is None else rules.dependent(keep=columns)
        self.held = {n: held[n] for k, n in enumerate(space.varying) if k not in columns + implied}
        main = study.evidence.emulator
        # A picture needs no finer average over an environment than a search does.
        self.emulator = main.coarse if space.has_environment else main
        is_quick = main.output.coarse is main.output and not space.has_environment
        size = _GRID if is_quick else _COARSE_GRID
        grid = unit_grid(size) if len(columns) == 2 else np.linspace(0, 1, 4 * _GRID)[:, None]
        unit = np.tile(space.to_unit(list(held.values())), (*grid.shape[:-1], 1))
        low, high = window_of(study)[:, columns]
        unit[..., columns] = low + (high - low) * grid
        self.coordinates = np.moveaxis(space.numbers(unit)[..., columns], -1, 0)
        for column, count in space.domain.categories.items():  # Each gets a band of its own.
            unit[..., column] = np.rint(unit[..., column].clip(0, 1) * (count - 1)) / (count - 1)
        self.points = unit.reshape(-1, space.dim)
        if rules is not None and implied:
            self.points = rules.solve_for(self.points, implied)
        self.outside = ~space.domain.covers(self.points)

    def position(self, point: Mapping[str, Any]) -> list[float]:
        """Where a point, by name, lies on the axes."""
        return [float(positions(self.study.space, name, [point[name]])[0]) for name in self.names]

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Values at `points` in the grid's shape, masked where no run is allowed."""
        masked = np.ma.array(values, mask=self.outside | np.isnan(values))
        return masked.reshape(self.coordinates.shape[1:])

    def shade(
        self, ax: Axes, values: np.ndarray, label: str, colours: str, levels: Any = 12
    ) -> None:
        """Fill the plane by values `on_grid`, with a colour bar."""
        if not np.ma.count(values):  # The region is thinner than the grid.
            return
        if np.isscalar(levels) and np.ptp(values) <= 1e-9 * np.abs(values).max():
            levels = values.mean() + np.abs(values.mean() or 1) * np.array([-0.1, 0.1])
        shades = ax.contourf(*self.coordinates, values, levels=levels, cmap=colours, alpha=0.6)
        ax.figure.colorbar(shades, ax=ax, label=literal(label))

    def draw(self, ax: Axes, values: np.ndarray, label: str, colours: str) -> None:
        """Draw values at `points` as a line, or `shade` by them, and `label`. :meta private:"""
        if len(self.names) == 1:
            ax.plot(*self.coordinates, self.on_grid(values), color=MODEL)
        else:
            self.shade(ax, self.on_grid(values), label, colours)
        self.label(ax, label)

    def paint(self, ax: Axes, values: np.ndarray, label: str, palette: Palette) -> None:
        """`shade`, on a scale that other figures share. :meta private:"""
        if np.ma.count(values):
            edges, colours = palette
            values = np.ma.clip(values, edges[0], edges[-1])
            shades = ax.contourf(*self.coordinates, values, levels=edges, colors=colours)
            ticks = edges[:: 1 + len(edges) // 14]
            bar = ax.figure.colorbar(shades, ax=ax, label=literal(label), ticks=ticks)
            digits = digits_for(edges, 4) - 1
            bar.set_ticklabels([f"{tick:.{digits}g}" for tick in ticks])

    def hatch(self, ax: Axes, is_excluded: np.ndarray) -> None:
        """Grey out the `points` that are predicted to break a constraint. :meta private:"""
        self._cover(ax, self.on_grid(is_excluded), "breaks a limit", facecolor=MUTED, alpha=0.4)

    def _cover(self, ax: Axes, is_covered: np.ndarray, label: str, **style: Any) -> None:
        """Fill the part of the grid where ``is_covered``, and name it in the legend."""
        if len(self.names) == 1:
            style["transform"] = ax.get_xaxis_transform()
            ax.fill_between(self.coordinates[0], 0, 1, is_covered, lw=0, label=label, **style)
        else:
            shade = ax.contourf(
                *self.coordinates, is_covered, [0.5, 1.5], colors=style["facecolor"]
            )
            shade.set(lw=0, **style)
            ax.fill([], [], lw=0, label=label, **style)

    def label(self, ax: Axes, output: str) -> None:
        """Name and scale the axes, grey out what is not allowed, and say what is held where."""
        is_marked = _FORBIDDEN in ax.get_legend_handles_labels()[1]
        if self.study.space.constraints and self.outside.any() and not is_marked:
            outside = self.outside.reshape(self.coordinates.shape[1:])
            self._cover(ax, outside, _FORBIDDEN, facecolor=_GREY, edgecolor=MUTED, hatch="//")
        names = [*map(literal, self.names), literal(output)]
        ax.set(xlabel=names[0], ylabel=names[1])
        for name, axis in zip(self.names, "xy", strict=False):
            scale_axis(ax, axis, self.study.space, name)
        if self.held:
            ranges = dict(zip(self.study.space.varying, self.study.space.bounds.T, strict=True))
            lines = ["at"]
            for name, value in self.held.items():
                said = f"{name} = {shown(value, digits_for(ranges[name], 4) - 1)},"
                lines += [""] * (len(lines[-1]) + len(said) > _TITLE)
                lines[-1] += f" {said}"
            title = "\n".join(literal(line.strip(), _TITLE + 10) for line in lines[:_TITLE_LINES])
            title = title[:-1] + ", ..." * (len(lines) > _TITLE_LINES)
            ax.set_title(title, fontsize=8, color=MUTED)

    def draw_runs(self, ax: Axes, output: str) -> None:
        """Mark the runs, projected onto the slice, and give each chosen point its first number."""
        x, y = [*self.names, output][:2]
        runs = drawn_runs(self.study)
        points = runs.drop_duplicates(list(self.study.space.names))
        if len(self.names) == 1:
            means = runs.groupby(x)[output].mean()
            points = points.assign(**{output: points[x].map(means)})
        kind = "runs' means" if len(self.names) == 1 and len(points) < len(runs) else "runs"
        start, chosen = points[: self.study.initial], points[self.study.initial :]
        style: dict[str, Any] = {"s": 20, "linewidths": 0.9, "zorder": 4, "clip_on": False}
        if len(points) > _MOST_DRAWN:
            chosen = points[:: len(points) // _MOST_DRAWN + 1]
            ax.scatter(chosen[x], chosen[y], s=3, c=INK, lw=0, zorder=4, label="some of the runs")
            return
        ax.scatter(start[x], start[y], c="white", edgecolors=INK, label=f"starting {kind}", **style)
        if len(chosen):
            ax.scatter(chosen[x], chosen[y], c=INK, label=f"chosen {kind}", **style)
        if len(failed := runs[runs.status == "failed"]):
            style.update(s=60, linewidths=1.6)
            ax.scatter(failed[x], failed[y], c=FAILED, marker="x", label="failed runs", **style)
        if 0 < len(chosen) <= _MAX_NUMBERED and not self.held:
            self.label(ax, output)  # The scales decide what has room.
            places, markers = (rows[[x, y]].to_numpy(float) for rows in (chosen, points))
            number_points(ax, places, chosen.run, markers[~np.isnan(markers).any(axis=1)])


def usual_values(study: StudyView, through: np.ndarray | None) -> dict[str, Any]:
    """By name, the allowed point nearest to ``through`` or the centre, at the top fidelity."""
    space = study.space
    unit = space.domain.snap(np.full((1, space.dim), 0.5) if through is None else through[None])[0]
    highest = space.by_name(space.settable(np.ones(space.dim)))
    values = space.by_name(space.nearest_allowed(unit))
    return values | {name: highest[name] for name in study.evidence.selectors}


def window_of(study: StudyView) -> np.ndarray:
    """The unit box to draw: all of it, but of a distribution only the likely part and the runs."""
    domain, runs = study.space.domain, study.evidence.X
    window = np.outer([0.0, 1.0], np.ones(domain.dim))
    for column in domain.laws:
        seen = np.append(domain.marginal(column, np.array([-3.5, 3.5])), runs[:, column].clip(0, 1))
        window[:, column] = seen.min(), seen.max()
    for column, count in domain.categories.items():
        window[:, column] += np.array([-0.499, 0.499]) / (count - 1)
    return window


def ranked_inputs(study: StudyView) -> list[str]:
    """The inputs that no equality implies, those that move the prediction most coming first."""
    space, evidence = study.space, study.evidence
    implied = space.domain.constraints.dependent() if space.domain.constraints else []
    implied += [space.axis(name) for name in evidence.selectors]  # These are held.
    if space.dim - len(implied) <= 2:
        return [name for k, name in enumerate(space.varying) if k not in implied]
    return [space.varying[k] for k in np.argsort(evidence.once(_effects))[::-1] if k not in implied]


def _effects(evidence: Evidence) -> list[float]:
    rng, mean = evidence.rng(), evidence.emulator.coarse.mean
    points = evidence.space.domain.sample(256, rng)
    other, base = rng.permutation(points), mean(points)
    return [
        np.square(mean(np.where(swapped, other, points)) - base).mean()
        for swapped in np.eye(evidence.space.dim, dtype=bool)
    ]
