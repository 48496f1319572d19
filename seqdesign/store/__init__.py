"""A study's runs and steps, the SQLite file that holds them, and matching told rows to runs."""

from seqdesign.store._claims import Claims
from seqdesign.store._derivatives import derivatives_of, misnamed, without_derivatives
from seqdesign.store._growing import TableDigest
from seqdesign.store._records import Change, Inputs, Job, Origin, Run, Step
from seqdesign.store._rescue import rescue
from seqdesign.store._results import ResultMatcher, disagreement
from seqdesign.store._standard_errors import error_column, negative_error, without_errors
from seqdesign.store._statuses import Said, objection, said_by, statuses_in
from seqdesign.store._store import Store
from seqdesign.store._streams import (
    STREAM,
    on_streams,
    stream_column,
    stream_numbers,
    streams_in,
    streams_used,
)
from seqdesign.store._table import export_curves, runs_table, steps_table, stored_runs
from seqdesign.store._units import changed_unit, note_units

__all__ = [
    "STREAM",
    "Change",
    "Claims",
    "Inputs",
    "Job",
    "Origin",
    "ResultMatcher",
    "Run",
    "Said",
    "Step",
    "Store",
    "TableDigest",
    "changed_unit",
    "derivatives_of",
    "disagreement",
    "error_column",
    "export_curves",
    "misnamed",
    "negative_error",
    "note_units",
    "objection",
    "on_streams",
    "rescue",
    "runs_table",
    "said_by",
    "statuses_in",
    "steps_table",
    "stored_runs",
    "stream_column",
    "stream_numbers",
    "streams_in",
    "streams_used",
    "without_derivatives",
    "without_errors",
]
