"""A command on a space: write a run's folder, run the program there, and read what it left."""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from subprocess import DEVNULL, Popen, TimeoutExpired
from typing import TYPE_CHECKING, Any

import numpy as np

from seqdesign._errors import InputError, SimulatorError
from seqdesign.simulators._fingerprint import Fingerprint, digest_of
from seqdesign.simulators._folders import EXIT_STATUS, SCRIPT, TIMED_OUT, exit_status, write_script
from seqdesign.simulators._placeholders import Placeholders
from seqdesign.simulators._printed import results_in
from seqdesign.simulators._processes import APART, end_tree, ending, tail
from seqdesign.simulators._queue import Queue
from seqdesign.simulators._result import Call, Unavailable
from seqdesign.simulators._rounding import Rounding, listed_inputs
from seqdesign.space import Formulas, Space, usual_output
from seqdesign.tables import curve_name

if TYPE_CHECKING:
    from seqdesign.simulators._command import Command

_LONGEST_SHOWN = 2**13
# What Slurm adds to the error output of a step that it ends.
_ENDED_BY_SLURM = re.compile(rb"\*\*\* (STEP|JOB) \S+ ON \S+ CANCELLED AT \S+ DUE TO [\w ]+")


class BoundCommand:
    """A `Command` that is ready to run. One that ``is_handed_off`` is run by something else."""

    def __init__(
        self, command: "Command", space: Space, formulas: Mapping[str, str], is_handed_off: bool
    ) -> None:
        for file in command._files:
            if not file.exists():
                raise InputError(f"The command's file {file} does not exist.")
        self._command, self._space, self._formulas = command, space, Formulas(formulas, space)
        self.queue = command._queue and Queue(*command._queue, command._timeout)
        self.has_own_script = SCRIPT in {*command._templates, *(f.name for f in command._files)}
        is_handed_off |= bool(self.queue)
        if self.has_own_script and is_handed_off:
            raise InputError(
                f"A run that is handed off has a {SCRIPT} of seqdesign's, which would replace your "
                "own. Give yours another name."
            )
        self._templates = {place: _read(path) for place, path in command._templates.items()}
        self._program = command._program(is_handed_off)
        self._arguments = list(map(command._located, command._arguments[1:]))
        self._patterns, self._has_unnamed = dict(command._patterns), False
        self._placeholders = Placeholders([*space.names, *formulas], listed_inputs(space))
        texts = [*self._arguments, *self._templates.values()]
        used = [each for text in texts for each in self._placeholders.used(text)]
        self._derived = list(dict.fromkeys(name for name, _ in used if name in formulas))
        for name in filterfalse(self._formulas.is_exact, self._derived):
            raise InputError(
                f"{{{name}}} cannot be written before a run, since it needs an output."
            )
        first = space.settable(np.zeros(space.dim))
        for place, text in self.filled(first, np.random.default_rng(0))[1].items():
            if text == self._templates[place]:
                raise InputError(
                    f"{command._templates[place]} has no placeholder, such as "
                    f"{{{space.names[0]}}}. Add one, and save it as UTF-8; or list it under files."
                )
        self.rounding = Rounding(space, self._formulas, used)

    def require(self, output: str | None) -> None:
        """Look for this output too. None is one that the goal does not name."""
        if output is None:
            self._has_unnamed = not self._command._patterns
        elif curve_name(output) not in self._command._curves:
            self._patterns.setdefault(output, None)

    def fingerprint(self) -> Fingerprint:
        """The command's fingerprint, with each formula that it writes, and with its `reading`."""
        terms = {f"formula {n}": digest_of(self._formulas.term(n, str)) for n in self._derived}
        return self._command._fingerprint() | terms | self.reading()

    def reading(self) -> Fingerprint:
        """The parts of the fingerprint that say only how the outputs are read from a folder."""
        ways: dict[str, Any] = {usual_output(self._space.names): None} if self._has_unnamed else {}
        for name, pattern in self._patterns.items():
            ways[name] = pattern and pattern.pattern
        for name, file in self._command._curves.items():
            ways[name] = list(filter(None, vars(file).values()))
        parts = {f"pattern for {name}": digest_of(way) for name, way in ways.items()}
        return parts | {"output file": digest_of(self._command._output)}

    def __call__(self, x: np.ndarray, rng: np.random.Generator, workdir: Path) -> Any:
        status = str(self._run(self._write(x, rng, workdir), workdir))
        with suppress(OSError):
            (workdir / f"{EXIT_STATUS}.part").write_text(status)
        return self._outcome(status, workdir)

    def fill(self, call: Call) -> None:
        """Put all that a run needs in its folder."""
        assert call.folder
        self._write(call.x, call.rng, call.folder)

    def write_script(self, call: Call) -> None:
        """Write the script by which any shell or queue can make a run in its folder."""
        assert call.folder
        assert call.job
        arguments, command = self.filled(call.x, call.rng)[0], self._command
        directives = self.queue.directives(call.job) if self.queue and call.job.queue else ""
        shared = {p: f for p, f in command._parts().items() if f in command._named()}
        write_script(call.folder, call.job.token, arguments, command._timeout, shared, directives)

    def collect(self, workdir: Path) -> Any:
        """What a run gave, once it has its exit status."""
        return self._outcome(exit_status(workdir), workdir)

    def _outcome(self, status: str, workdir: Path) -> Any:
        if status == str(TIMED_OUT) and (timeout := self._command._timeout):
            raise _failure(f"The command timed out after {timeout:g} s.", workdir)
        if ended := _ENDED_BY_SLURM.search(_end_of(workdir / "stderr.txt")):
            raise Unavailable(f"The queue cut off the solver: {ended[0].decode().strip('* ')}.")
        if status != "0":
            raise _failure(f"The command {ending(status)}.", workdir)
        try:
            return self._outputs(workdir)
        except (InputError, SimulatorError) as error:
            raise _failure(str(error), workdir) from None

    def written_in(self, workdir: Path) -> list[Path]:
        """The paths of the command's files of results that exist in ``workdir``."""
        command = self._command
        names = [file for curve in command._curves.values() for file in curve.matches(workdir)]
        paths = (workdir / name for name in (command._output, *names, EXIT_STATUS) if name)
        return [path for path in paths if path.is_file()]

    def _write(self, x: np.ndarray, rng: np.random.Generator, workdir: Path) -> list[str]:
        arguments, texts = self.filled(x, rng)
        for file in self._command._files:
            if file.is_dir():
                shutil.copytree(file, workdir / file.name, dirs_exist_ok=True)
            else:
                shutil.copy(file, workdir)
        for old in self.written_in(workdir):  # A copy of an old result would pass for a new one.
            old.unlink()
        for place, text in texts.items():
            (workdir / place).parent.mkdir(parents=True, exist_ok=True)
            (workdir / place).write_bytes(text.encode(errors="surrogateescape"))
        return arguments

    def filled(self, x: np.ndarray, rng: np.random.Generator) -> tuple[list[str], dict[str, str]]:
        """The command line, and by place the templates, with the values of one run."""
        paths, fill = self._command._templates, self._placeholders.fill
        values = {"seed": rng.integers(2**31), "folder": self._command._folder}
        values |= self._space.by_name(x)
        for name in self._derived:
            values[name] = self._formulas.evaluate(name, x[None]).item()
        arguments = [fill(text, values, "the command") for text in self._arguments]
        texts = {p: fill(text, values, paths[p]) for p, text in self._templates.items()}
        return [self._program, *arguments], texts

    def _run(self, command: list[str], workdir: Path) -> int:
        """Run the program, and return its exit status, which is below zero after a signal."""
        with (workdir / "stdout.txt").open("wb") as out, (workdir / "stderr.txt").open("wb") as err:
            process = Popen(command, cwd=workdir, stdin=DEVNULL, stdout=out, stderr=err, **APART)
        try:
            return process.wait(self._command._timeout)
        except TimeoutExpired:
            return TIMED_OUT
        finally:
            if process.poll() is None:
                end_tree(process.pid)
                process.wait()

    def _outputs(self, workdir: Path) -> Any:
        curves = {name: file.read(name, workdir) for name, file in self._command._curves.items()}
        if curves and not (self._patterns or self._has_unnamed):
            return curves
        printed = self._command._output or "stdout.txt"
        if not (workdir / printed).is_file():
            raise SimulatorError(f'The command did not write "{printed}".')
        try:
            found = results_in(
                workdir / printed, self._patterns, self._has_unnamed, self._space.names
            )
        except SimulatorError:
            if self._patterns or not curves:
                raise
            return curves  # A goal that names no output is then about the curve.
        if isinstance(found, dict):
            found.update(curves)
        elif curves:
            return {next(iter(self._patterns), usual_output(self._space.names)): found} | curves
        return found


def _read(template: Path) -> str:
    try:  # Whatever its code page and line ends, the rest of it stays as it is.
        return template.read_bytes().decode(errors="surrogateescape")
    except OSError as error:
        raise InputError(f"Cannot read {template}: {error.strerror}.") from error


def _failure(cause: str, workdir: Path) -> SimulatorError:
    said = tail(_end_of(workdir / "stderr.txt")) or tail(_end_of(workdir / "stdout.txt"))
    return SimulatorError(cause if said in cause else f"{cause} {said}")


def _end_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_SHOWN, 0))
        return file.read()
