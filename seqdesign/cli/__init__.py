"""The command line. Data goes to standard output; progress and messages to standard error."""

import sys
import warnings
from typing import Any

from seqdesign._errors import SeqDesignError
from seqdesign.cli._commands import app, say

__all__ = ["main"]


def main() -> None:
    """Run a command. A user's mistake prints a short message and exits with status 2."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="seqdesign")
        except SeqDesignError as error:
            say(f"Error: {error}")
            sys.exit(2)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"Note: {message}")
