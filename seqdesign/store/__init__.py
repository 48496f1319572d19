"""A study's runs, the SQLite file that holds them, and the telling and amending of them.

Nothing here loads torch, so the commands that need no model start at once.
"""

from seqdesign.store._amending import abandon, drop, keep, outdated, retry
from seqdesign.store._check import ResultCheck, by_output, listed, said_of
from seqdesign.store._claims import Claims
from seqdesign.store._derivatives import derivatives_of, misnamed
from seqdesign.store._ledger import Ledger, described, output_names
from seqdesign.store._records import Change, Inputs, Job, Origin, Run, Step
from seqdesign.store._rescue import rescue
from seqdesign.store._standard_errors import error_column
from seqdesign.store._standing import Place, Standing
from seqdesign.store._statuses import Said, objection, said_by, statuses_in
from seqdesign.store._store import Store
from seqdesign.store._streams import (
    STREAM,
    stream_numbers,
    streams_used,
)
from seqdesign.store._table import export_curves, inputs_table, runs_table, steps_table, stored_runs
from seqdesign.store._teller import Told, tell
from seqdesign.store._units import changed_unit, note_units

__all__ = [
    "STREAM",
    "Change",
    "Claims",
    "Inputs",
    "Job",
    "Ledger",
    "Origin",
    "Place",
    "ResultCheck",
    "Run",
    "Said",
    "Standing",
    "Step",
    "Store",
    "Told",
    "abandon",
    "by_output",
    "changed_unit",
    "derivatives_of",
    "described",
    "drop",
    "error_column",
    "export_curves",
    "inputs_table",
    "keep",
    "listed",
    "misnamed",
    "note_units",
    "objection",
    "outdated",
    "output_names",
    "rescue",
    "retry",
    "runs_table",
    "said_by",
    "said_of",
    "statuses_in",
    "steps_table",
    "stored_runs",
    "stream_numbers",
    "streams_used",
    "tell",
]
