"""Derivatives among a run's outputs. They are plain columns, named as they are written.

``dy/da`` is the partial derivative of the output ``y`` in the input ``a``. For any other name
``v``, ``dy/dv`` is the derivative along the direction whose parts are ``da/dv`` and so on.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product


def without_derivatives(columns: Collection[str], inputs: Sequence[str]) -> list[str]:
    """The columns that are no derivative of another column, or of an input."""
    starts = tuple(f"d{name}/d" for name in [*columns, *inputs])
    return [name for name in columns if not name.startswith(starts)]


def derivatives_of(
    outputs: Mapping[str, float], output: str, inputs: Sequence[str]
) -> Iterator[tuple[list[float], float]]:
    """One run's derivatives of ``output``: each direction, in the user's units, and its value."""
    start = f"d{output}/d"
    for column, value in outputs.items():
        if column.startswith(start):
            along = column.removeprefix(start)
            direction = [outputs.get(f"d{name}/d{along}", float(name == along)) for name in inputs]
            if any(direction):
                yield direction, value


def misnamed(columns: Mapping[str, float], outputs: Sequence[str], inputs: Sequence[str]) -> str:
    """Say so if a derivative is along nothing, which is most likely a misspelt input."""
    for output, column in product(outputs, [name for name in columns if "/d" in name]):
        if not column.startswith(f"d{output}/d"):
            continue
        along = column.removeprefix(f"d{output}/d")
        parts = {name: value for name, value in columns.items() if name.endswith(f"/d{along}")}
        if not any(derivatives_of(parts, output, inputs)):
            return (
                f'"{column}" is a derivative in "{along}", which is no input, and has no direction '
                f'such as "d{inputs[0]}/d{along}". Correct the name, or give the direction.'
            )
    return ""
