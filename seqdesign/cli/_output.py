"""Where a command writes: data to standard output, and messages to standard error."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def say(message: str) -> None:
    """Tell the user something, apart from the data."""
    print(message, file=sys.stderr)


def print_table(table: "pd.DataFrame") -> None:
    """Print a table as CSV."""
    from seqdesign.tables import to_csv

    sys.stdout.write(to_csv(table))
