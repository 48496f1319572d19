"""One-shot designs, and measures of their quality.

A design plugin is a function that names any of ``space``, ``n``, ``rng`` and ``existing``, and
returns ``n x d`` points on the unit cube.
"""

from seqdesign.designs._design import (
    design,
    design_suppliers as design_suppliers,
    unit_design as unit_design,
)
from seqdesign.designs._latin import maximin_lhs_each as maximin_lhs_each
from seqdesign.designs._quality import (
    MAX_MEASURED as MAX_MEASURED,
    Quality,
    central_composite_discrepancy,
    quality,
)

__all__ = ["Quality", "central_composite_discrepancy", "design", "quality"]
