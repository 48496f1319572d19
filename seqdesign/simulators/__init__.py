"""Simulators other than a plain function: an external command, a table, a function in a file.

A simulator is any callable of ``x``, a 1-D array in input order, or of each input by name. If it
has an ``rng`` parameter it gets a random generator of its own, and with ``workdir`` an empty
folder. If it has a ``bind(space)`` method, a study calls that first and runs what it returns.
"""

from seqdesign.simulators._call import Caller as Caller
from seqdesign.simulators._cluster import Cluster as Cluster, connected as connected
from seqdesign.simulators._command import Command
from seqdesign.simulators._fingerprint import (
    Fingerprint as Fingerprint,
    changed_parts as changed_parts,
    digest as digest,
    of_function as of_function,
    of_path as of_path,
)
from seqdesign.simulators._folders import (
    checksums_in as checksums_in,
    confirm_status as confirm_status,
    exit_status as exit_status,
    new_folder as new_folder,
    new_token as new_token,
    remark_in as remark_in,
    withdraw_status as withdraw_status,
)
from seqdesign.simulators._jobs import Jobs as Jobs, Watch as Watch
from seqdesign.simulators._pools import (
    Here as Here,
    Local as Local,
    Pool as Pool,
    checked_workers as checked_workers,
)
from seqdesign.simulators._python import PythonFunction as PythonFunction
from seqdesign.simulators._queue import (
    Refused as Refused,
    cancel as cancel,
    cancelling as cancelling,
    number_of as number_of,
    was_submitted as was_submitted,
)
from seqdesign.simulators._result import (
    Call as Call,
    Result as Result,
    Unavailable,
    result_of as result_of,
)
from seqdesign.simulators._table import Table

__all__ = ["Command", "Table", "Unavailable"]
