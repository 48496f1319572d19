"""The work of the ``export`` command, which needs nothing of a study file but its ``path``."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd

from seqdesign._errors import InputError
from seqdesign.store import stored_runs
from seqdesign.tables import read_text

_PATH_LINE = re.compile(r"(?m)^\s*path\s*=.*$")


def runs_of(path: Path, steps: bool) -> pd.DataFrame | None:
    """Every run of the study file or store at ``path``, or what chose it; None if there is none."""
    return stored_runs(path if path.suffix == ".db" else _store_of(path), steps)


def _store_of(path: Path) -> Path:
    with suppress(InputError, tomllib.TOMLDecodeError):  # The rest of the file may be broken.
        top = re.split(r"(?m)^\s*\[\w", read_text(path))[0]
        if line := _PATH_LINE.search(top):
            return path.parent / str(tomllib.loads(line[0])["path"])
    return path.with_suffix(".db")
