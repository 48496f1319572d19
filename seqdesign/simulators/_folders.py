"""A run's own folder, which is the record of the run; and the script that makes the run there."""

import itertools
import os
import re
import secrets
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from seqdesign._files import write_file
from seqdesign.simulators._fingerprint import Fingerprint, digest

SCRIPT, EXIT_STATUS = "run.sh", "exit-status"
TIMED_OUT = 124

_SCRIPT = Path(__file__).with_name("run.sh.template")
_CHECKSUM = re.compile(r"(?m)^([0-9a-f]{64})\s+\S+ (.*)$")


def new_folder(folder: Path) -> Path:
    """Make an empty folder, of that name if it is free. An old result could pass for new."""
    for attempt in itertools.count(1):
        made = folder.with_name(f"{folder.name}.{attempt}") if attempt > 1 else folder
        with suppress(FileExistsError):
            made.mkdir(parents=True)
            break
    return made


def new_token(folder: Path) -> str:
    """Put an empty file of a random name in ``folder``, to know it by wherever it is moved."""
    return write_file(folder / f"seqdesign-{secrets.token_hex(4)}", b"").name


def write_script(
    folder: Path,
    token: str,
    arguments: Sequence[str],
    timeout: float | None,
    shared: Mapping[str, Path],
    directives: str = "",
) -> None:
    """Write the script that runs ``arguments`` in ``folder``, and then leaves their exit status.

    Args:
        shared: By their parts of the fingerprint, the simulator's files that the folder has no
            copy of. The script notes their checksums, since they may be edited while it waits.
        directives: The lines in which a queue reads what the job asks for.
    """
    limit = ["timeout", "-k", "2", f"{timeout:.3f}"] if timeout else []
    checksums = (shlex.join(["checksum", part, str(path)]) for part, path in shared.items())
    values = {
        "DIRECTIVES": directives,
        "TOKEN": token,
        "RELATIVE": shlex.quote(f"{folder.parent.name}/{folder.name}"),
        "ABSOLUTE": shlex.quote(str(folder)),
        "CHECKSUMS": "; ".join([*checksums] or [":"]),
        "COMMAND": shlex.join([*limit, *arguments]),
    }
    text = re.sub(r"@([A-Z]+)@", lambda name: values[name[1]], _SCRIPT.read_text("utf-8"))
    write_file(folder / SCRIPT, os.fsencode(text)).chmod(0o755)


def checksums_in(folder: Path | None, token: str) -> Fingerprint:
    """The parts of the simulator's fingerprint that the script noted when it started."""
    text = _noted(folder, token)
    return {part: digest(bytes.fromhex(checksum)) for checksum, part in _CHECKSUM.findall(text)}


def remark_in(folder: Path | None, token: str) -> str:
    """What the script noted of the machine that it ran on, for the run's ``reason``."""
    if "no timeout\n" in _noted(folder, token):
        return "Its machine has no program timeout, so a late solver's children would go on."
    return ""


def _noted(folder: Path | None, token: str) -> str:
    with suppress(OSError):
        return (folder / token).read_text(errors="replace") if folder else ""
    return ""


def exit_status(folder: Path) -> str:
    """The exit status that the run has left, or nothing if it has not ended."""
    with suppress(OSError):
        # A network file system may remember that there was no such file, but not after a listing.
        if EXIT_STATUS in os.listdir(folder):
            return (folder / EXIT_STATUS).read_text(errors="replace").strip()
    return ""


def confirm_status(folder: Path) -> None:
    """Let the status of a run that the study made itself count, now that its result has come.

    A solver that is ended along with its study may exit with 0, so no worker can vouch for it.
    """
    with suppress(OSError):
        (folder / f"{EXIT_STATUS}.part").replace(folder / EXIT_STATUS)


def withdraw_status(folder: Path) -> None:
    """Set aside the exit status of a job that was cut off, so that it is never taken for an end."""
    with suppress(OSError):
        (folder / EXIT_STATUS).replace(folder / f"{EXIT_STATUS}.cut-off")
