"""What can be done to a study's runs without a model: telling, amending, and reading its file.

Nothing here loads torch, so the commands that need no more than this start at once.
"""

from seqdesign.ledger._amending import abandon, drop, keep, outdated, retry
from seqdesign.ledger._keys import Keys, check_keys, read_keys, space_of, within
from seqdesign.ledger._ledger import Ledger, ResultCheck, by_output, listed, output_names
from seqdesign.ledger._standing import Place, Standing
from seqdesign.ledger._stored import stored_ledger
from seqdesign.ledger._teller import Teller, Told

__all__ = [
    "Keys",
    "Ledger",
    "Place",
    "ResultCheck",
    "Standing",
    "Teller",
    "Told",
    "abandon",
    "by_output",
    "check_keys",
    "drop",
    "keep",
    "listed",
    "outdated",
    "output_names",
    "read_keys",
    "retry",
    "space_of",
    "stored_ledger",
    "within",
]
