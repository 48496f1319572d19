"""Where a program writes a curve."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError, construct
from seqdesign.tables import Curve, checked_column, read_curve


@dataclass
class CurveFile:
    """``file`` may have a ``*`` in it, for a folder that is named after a time."""

    file: str
    column: int | str | None = None
    axis: int | str = 1

    def __post_init__(self) -> None:
        self.file, self.axis = str(self.file), checked_column(self.axis)
        self.column = None if self.column is None else checked_column(self.column)

    def matches(self, workdir: Path) -> list[str]:
        return glob.glob(glob.escape(self.file).replace("[*]", "*"), root_dir=workdir)

    def read(self, name: str, workdir: Path) -> Curve:
        found = self.matches(workdir)
        if len(found) != 1:
            wrote = f"wrote {len(found)} files that match" if found else "did not write"
            raise SimulatorError(f'The command {wrote} "{self.file}".')
        return read_curve(workdir / found[0], name, self.column, self.axis)


def checked_curves(given: Any) -> dict[str, CurveFile]:
    """From a command's argument ``curves``."""
    if not isinstance(given or {}, Mapping):
        raise InputError(f'curves maps outputs to files, as {{"volts": "out.txt"}}; not {given!r}.')
    return {
        str(name): construct(CurveFile, each) if isinstance(each, Mapping) else CurveFile(each)
        for name, each in (given or {}).items()
    }
