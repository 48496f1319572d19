"""The sizes that are refused before anything is allocated. ``docs/limits.md`` gives the reasons."""

from seqdesign._errors import InputError

MAX_CATEGORIES = 200
MAX_INPUTS = 200
MAX_POINTS = 200_000
# For a model that factorises the matrix of all its points.
MAX_DENSE_POINTS = 10_000
MAX_RUNS = 1_000_000
MAX_CANDIDATES = 2_000_000
# In one run's curve or field, and in all those of one output that is modelled.
MAX_CURVE_VALUES, MAX_MODELLED_VALUES = 2_000_000, 100_000_000
MAX_FILE_MEGABYTES = 500
MAX_FORMULAS, MAX_FORMULA_PARTS, MAX_FORMULA_DEPTH = 100, 2000, 200


def within_limit(what: str, size: float, limit: int, unit: str) -> None:
    """Refuse a ``size`` that is over its ``limit``."""
    if size > limit:
        raise InputError(
            f"{what} has {size:,.0f} {unit}, and the limit is {limit:,}. "
            "Use fewer, or split the work."
        )
