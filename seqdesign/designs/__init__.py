"""One-shot designs.

A design plugin is a function that names any of ``space``, ``n`` and ``rng`` and returns ``n x d``
points on the unit cube. They are moved to the nearest allowed points.
"""

from seqdesign.designs._design import design, unit_design

__all__ = ["design", "unit_design"]
