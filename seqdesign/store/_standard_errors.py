"""Standard errors among a run's outputs. That of the output ``y`` is the plain column ``y_se``."""

from collections.abc import Collection, Mapping, Sequence


def error_column(output: str) -> str:
    """The name of the standard error of ``output``."""
    return f"{output}_se"


def without_errors(columns: Collection[str]) -> list[str]:
    """The columns that are not the standard error of another."""
    errors = set(map(error_column, columns))
    return [name for name in columns if name not in errors]


def negative_error(values: Mapping[str, float], outputs: Sequence[str]) -> str:
    """Say so if one of ``outputs`` has a standard error below zero."""
    for column in map(error_column, outputs):
        if values.get(column, 0) < 0:
            return (
                f'"{column}" is {values[column]:g}, but a standard error cannot be negative. '
                "Correct it, or leave it out if it is not known."
            )
    return ""
