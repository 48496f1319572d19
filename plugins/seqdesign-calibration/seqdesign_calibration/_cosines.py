"""An orthonormal basis of cosines over a curve, or over a field that may have gaps."""

import numpy as np
import pandas as pd
from scipy.fft import dct


class Cosines:
    """The cosine transform along each axis in turn, of the values that are there.

    That is the shape-adaptive transform of Sikora and Makai (1995).

    Args:
        cells: The ``n`` cells of a grid of this ``shape`` that have a value, counted row by row.

    Attributes:
        waves: ``n x axes``: the number of half waves that each cosine has along each axis.
    """

    def __init__(self, cells: np.ndarray, shape: tuple[int, ...]) -> None:
        self._lines, self.waves = [], np.column_stack(np.unravel_index(cells, shape))
        for axis in reversed(range(len(shape))):
            starts = np.ravel_multi_index((self.waves * (np.arange(len(shape)) != axis)).T, shape)
            lines = pd.Series(starts).groupby(starts).indices.values()
            for length in {len(each) for each in lines}:
                self._lines.append(np.array([each for each in lines if len(each) == length]))
                self.waves[self._lines[-1], axis] = np.arange(length)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of ``m x n`` values, which may be overwritten."""
        if self.waves.shape[1] == 1:
            return dct(values, norm="ortho", overwrite_x=True)
        for lines in self._lines:
            values[:, lines] = dct(values[:, lines], norm="ortho")
        return values
