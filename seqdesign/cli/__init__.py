"""The command line. Data goes to standard output; progress and messages to standard error."""

import io
import signal
import sys
import warnings

from seqdesign._errors import SeqDesignError
from seqdesign.cli._commands import app
from seqdesign.cli._output import say

__all__ = ["main"]


def main() -> None:
    """Run a command. A user's mistake prints a short message and exits with status 2."""
    for stream in (sys.stdout, sys.stderr):  # On Windows, a file would get a legacy code page.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    # A job scheduler or a closed terminal ends the runs in flight as Ctrl-C does.
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    endings = [number for number in endings if signal.getsignal(number) is signal.SIG_DFL]
    for number in endings:
        signal.signal(number, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *details, **more: say(f"Note: {message}")
        try:
            app(prog_name="seqdesign")
        except SeqDesignError as error:
            say(f"Error: {error}")
            sys.exit(2)
        finally:
            for number in endings:
                signal.signal(number, signal.SIG_DFL)
