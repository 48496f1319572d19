"""One-shot designs, and measures of their quality.

A design plugin is a function that names any of ``space``, ``n``, ``rng`` and ``existing``, and
returns ``n x d`` points on the unit cube.
"""

from seqdesign.designs._design import design
from seqdesign.designs._quality import Quality, central_composite_discrepancy, quality

__all__ = ["Quality", "central_composite_discrepancy", "design", "quality"]
