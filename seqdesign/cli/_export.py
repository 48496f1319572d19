"""The work of the ``export`` command, which needs only a study file's ``path`` and any formulas."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd

from seqdesign._errors import InputError, SeqDesignError
from seqdesign.ledger import read_keys
from seqdesign.store import stored_runs
from seqdesign.tables import read_text

_PATH_LINE = re.compile(r"(?m)^\s*path\s*=.*$")


def runs_of(path: Path, steps: bool) -> pd.DataFrame | None:
    """Every run of the study file or store at ``path``, or what chose it; None if there is none."""
    with suppress(SeqDesignError):
        if not steps and path.suffix != ".db" and read_keys(path).formulas:
            from seqdesign.study import open_study_file

            return open_study_file(path).study.runs
    return stored_runs(path if path.suffix == ".db" else _store_of(path), steps)


def _store_of(path: Path) -> Path:
    with suppress(InputError, tomllib.TOMLDecodeError):  # The rest of the file may be broken.
        top = re.split(r"(?m)^\s*\[\w", read_text(path))[0]
        if line := _PATH_LINE.search(top):
            return path.parent / str(tomllib.loads(line[0])["path"])
    return path.with_suffix(".db")
