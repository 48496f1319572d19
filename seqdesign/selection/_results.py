"""The results of one output, in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from seqdesign.models import Derivatives, shuffled
from seqdesign.selection._quirks import Known
from seqdesign.selection._scale import OutputScale

_BY_RUN = ("X", "y", "steps", "numbers", "variances", "streams")


@dataclass(frozen=True)
class Results:
    """Runs in order of arrival: inputs on the unit cube, and outputs in the user's units.

    Attributes:
        derivatives: Of the same output, along directions on the unit cube.
        owners: For each derivative, the row of its run.
        steps: For each run, the step to which its output was rounded.
        numbers: The runs' own numbers. By default they count from one.
        name: The output's, for messages.
        known: What the user has said of the output.
        reaches: Values of runs that are held elsewhere, which a transform must also map.
        variances: For each run, the square of the standard error that came with it.
        streams: For each run, the number of its random stream, if runs may share one.
    """

    X: Tensor
    y: np.ndarray
    derivatives: Derivatives | None = None
    owners: np.ndarray | None = None
    steps: np.ndarray | None = None
    numbers: np.ndarray = None  # type: ignore[assignment]
    name: str = "y"
    known: Known = field(default_factory=Known)
    reaches: tuple[float, ...] = ()
    variances: np.ndarray | None = None
    streams: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.numbers is None:
            object.__setattr__(self, "numbers", np.arange(len(self)) + 1)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray | slice) -> "Results":
        given = {name: getattr(self, name) for name in _BY_RUN}
        part = replace(self, **{name: v[rows] for name, v in given.items() if v is not None})
        if self.derivatives is None or self.owners is None:
            return part
        rows = np.arange(len(self))[rows]
        kept = np.flatnonzero(np.isin(self.owners, rows)).tolist()
        derivatives = Derivatives(*(values[kept] for values in self.derivatives))
        return replace(part, derivatives=derivatives, owners=rows.searchsorted(self.owners[kept]))

    def among(self, numbers: Sequence[int] | np.ndarray, invert: bool = False) -> "Results":
        """The runs of these numbers, or all the others. A transform must still map every result."""
        if (is_kept := np.isin(self.numbers, numbers, invert=invert)).all():
            return self
        reaches = (*self.reaches, float(self.y.min()), float(self.y.max()))
        return replace(self[is_kept], reaches=reaches)

    def points(self) -> int:
        """How many distinct points there are."""
        rows = np.ascontiguousarray(self.X.cpu().numpy() + 0.0)  # Adding zero makes -0.0 plain.
        return len(set(rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()))

    def has_points(self, count: int) -> bool:
        """Whether there are so many distinct points. The first runs often settle it."""
        return self[: 2 * count].points() >= count or self.points() >= count

    def equals(self, other: "Results") -> bool:
        """Whether they are the same results at the same points, and are rounded alike."""
        is_alike = np.array_equal(self.y, other.y) and np.all(self.steps == other.steps)
        return bool(is_alike) and torch.equal(self.X, other.X)

    def total(self) -> float:
        """The exact sum of the results, by which a correction is noticed."""
        return math.fsum(self.y.tolist())

    def sites(self) -> np.ndarray:
        """For each run, its point's number in a fixed random order of the distinct points."""
        site = np.unique(self.X.cpu().numpy(), axis=0, return_inverse=True)[1].ravel()
        return shuffled(site.max() + 1)[site]

    def thinned(self, most: int) -> "Results":
        """The runs at up to ``most`` points, or at fewer if derivatives add to the cost."""
        if self.owners is not None:
            most = max(most // 4, 2 * most * len(self) // (2 * len(self) + len(self.owners)))
        return self if len(self) <= most else self.among(self.numbers[self.sites() < most])

    def outputs(self, scale: OutputScale) -> Tensor:
        """``n x 1``, on the model's scale."""
        return self.X.new_tensor(scale.to_model(self.y)).unsqueeze(-1)

    def errors(self, scale: OutputScale) -> Tensor | None:
        """``n x 1`` variances of the known errors and of rounding, on the model's scale."""
        if self.steps is None and self.variances is None:
            return None
        variances = 0 if self.steps is None else self.steps**2 / 12
        variances += 0 if self.variances is None else self.variances
        stretch = np.exp(2 * scale.log_slope(scale.to_model(self.y)))
        return self.X.new_tensor(variances * stretch).unsqueeze(-1)

    def slopes(self, scale: OutputScale) -> Derivatives | None:
        """The derivatives on the model's scale, less any where the transform has no slope."""
        if self.derivatives is None or not len(self.derivatives.X):
            return None
        factor = self.X.new_tensor(np.exp(scale.log_slope(scale.to_model(self.y)))[self.owners])
        value = torch.where(factor < 1e100, factor * self.derivatives.value, torch.nan)
        return self.derivatives._replace(value=value)
