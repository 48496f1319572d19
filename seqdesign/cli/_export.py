"""The work of the ``export`` command, which needs only a study file's ``path`` and any formulas."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd

from seqdesign._errors import InputError, SeqDesignError
from seqdesign.cli._output import say
from seqdesign.config import read_keys
from seqdesign.store import Store, export_curves, steps_table, stored_runs
from seqdesign.tables import read_text

_PATH_LINE = re.compile(r"(?m)^\s*path\s*=.*$")


def runs_of(path: Path, steps: bool) -> pd.DataFrame | None:
    """Every run of the study file or store at ``path``, or what chose it; None if there is none.

    Curves that the table leaves out are written beside ``path``.
    """
    store = Store(path if path.suffix == ".db" else _store_of(path))
    store.refresh()
    if not store.runs:
        return None
    if steps:
        return steps_table(store)
    table = stored_runs(store)
    for written in export_curves(store.runs, table, path.with_suffix("")):
        say(f"Wrote {written}, with a curve that is too long or ragged for the table.")
    with suppress(SeqDesignError):
        if path.suffix != ".db" and read_keys(path).options.get("formulas"):
            from seqdesign.study import open_study_file

            return open_study_file(path).study.runs
    return table


def _store_of(path: Path) -> Path:
    with suppress(InputError, tomllib.TOMLDecodeError):  # The rest of the file may be broken.
        top = re.split(r"(?m)^\s*\[\w", read_text(path))[0]
        if line := _PATH_LINE.search(top):
            return path.parent / str(tomllib.loads(line[0])["path"])
    return path.with_suffix(".db")
