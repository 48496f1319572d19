"""Compare criteria, models and other options of a study on test problems, over seeds.

Example:
    >>> results = compare(["sur", "contour-ei:alpha=1", MyCriterion], ["branin"], seeds=10)
    >>> results.table(), results.paired()
"""

from seqdesign.bench._compare import compare
from seqdesign.bench._results import Comparison

__all__ = ["Comparison", "compare"]
