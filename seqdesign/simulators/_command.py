"""An external program as a simulator."""

import copy
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from seqdesign._errors import InputError, SimulatorError, positive_number
from seqdesign.simulators._curve_file import checked_curves
from seqdesign.simulators._fingerprint import Fingerprint, digest, of_path
from seqdesign.simulators._placeholders import Placeholders
from seqdesign.simulators._printed import checked_patterns, results_in
from seqdesign.simulators._processes import APART, end_tree, ending, tail
from seqdesign.space import Space, usual_output
from seqdesign.tables import Curve, place_of

PathLike = str | os.PathLike

_LONGEST_SHOWN = 2**13
# A file with such a name among the arguments is more likely an output than an input.
_WRITTEN_TO = (".log", ".out")
_TEMPLATE_SUFFIX = re.compile(r"(?<=.)\.(template|tmpl|tpl)$")


class Command:
    """Run a program, without a shell, in a new folder for each run.

    The result is the last line that it prints, if that is a number or a JSON object of named
    outputs. Otherwise each output is read from the last ``name = value`` or ``name: value``. What
    it prints is kept in that folder, as ``stdout.txt`` and ``stderr.txt``.

    Args:
        arguments: The program and its arguments. ``{name}`` stands for an input's value, and may
            have a format, as in ``{name:12.5e}``. ``{seed}`` is a seed of the run's own, and
            ``{{name}}`` the literal ``{name}``. An argument that names a file gets its full path.
        folder: What paths are relative to, and ``{folder}`` stands for.
        template: An input file with the same placeholders. Each run gets it filled in, under its
            name less any ``.template``, ``.tmpl`` or ``.tpl``.
        output: A file that the program writes, to read the result from instead.
        files: Files or folders to copy into each run's folder.
        timeout: The seconds after which a run is ended, and fails.
        outputs: The names of outputs to read besides the goal's; or a mapping from each to a
            regular expression, whose one group is the number. The last match counts.
        curves: For each output that is a curve, the file of columns that the program writes it to.
            Or a mapping with ``file``, and the name or number of its ``column`` and ``axis``.

    Example:
        >>> study.run(Command(["./solver", "case.in"], template="case.in.tmpl", output="lift.txt"))
    """

    def __init__(
        self,
        arguments: Sequence[PathLike],
        folder: PathLike = ".",
        *,
        template: PathLike | None = None,
        output: str | None = None,
        files: Sequence[PathLike] = (),
        timeout: float | None = None,
        outputs: Sequence[str] | Mapping[str, str] | None = None,
        curves: Mapping[str, str | Mapping[str, Any]] | None = None,
    ) -> None:
        self._patterns, self._curves = checked_patterns(outputs), checked_curves(curves)
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                'A command is a list of arguments, such as ["./solver", "{x}"]; '
                f"no shell is used to split {arguments!r}."
            )
        for file in map(str, filter(None, [output, *(c.file for c in self._curves.values())])):
            if os.path.isabs(file) or ".." in Path(file).parts:
                raise InputError(
                    f'output must lie in the run\'s own folder, and "{file}" does not.'
                )
        self._arguments = [str(argument) for argument in arguments]
        self._folder, self._output = Path(folder).absolute(), output and str(output)
        self._template = None if template is None else self._folder / str(template)
        listed = files if isinstance(files, list | tuple) else [files]
        self._files = [self._folder / str(file) for file in listed]
        self._timeout = None if timeout is None else positive_number("timeout", timeout)

    def bind(self, space: Space) -> Callable[..., Any]:
        """Check the program, the files and the placeholders; return the function that runs it."""
        for file in self._files:
            if not file.exists():
                raise InputError(f"The command's file {file} does not exist.")
        return BoundCommand(self, space)

    def _within(self, timeout: float) -> Self:
        """A copy that also keeps to a study's ``timeout``."""
        limited = copy.copy(self)
        limited._timeout = min(timeout, self._timeout or timeout)
        return limited

    def _fingerprint(self) -> Fingerprint:
        program, *rest = (a.removeprefix(f"{self._folder}{os.sep}") for a in self._arguments)
        found = {"command": digest(repr([os.path.basename(program), rest, self._output]).encode())}
        named = [self._folder / a for a in rest if self._located(a) != a]
        named = [path for path in named if path.suffix not in _WRITTEN_TO]
        if os.path.dirname(self._arguments[0]) and not os.path.isabs(program):
            named.append(self._folder / program)
        paths = [*filter(None, [self._template]), *self._files, *named]
        return found | {f"file {path.name}": of_path(path) for path in paths}

    @property
    def _input(self) -> str:
        return _TEMPLATE_SUFFIX.sub("", self._template.name) if self._template else ""

    def _program(self) -> str:
        program = self._arguments[0]
        path = str(self._folder / program) if os.path.dirname(program) else program
        # Before Python 3.12, a path is not tried with Windows's endings such as ".exe".
        endings = os.environ.get("PATHEXT", "").lower().split(";")
        found = next(filter(None, (shutil.which(path + ending) for ending in ("", *endings))), None)
        if found is None:
            raise InputError(
                f'The command "{program}" is not found, or is not executable. '
                f'A program in {self._folder} is written "./name".'
            )
        return os.path.abspath(found)

    def _located(self, argument: str) -> str:
        """A file's full path, unless the run's folder will have a file of its own by that name."""
        written = (os.path.normpath(each.file) for each in self._curves.values())
        own = {
            *written,
            self._input,
            os.path.normpath(self._output or "."),
            *(f.name for f in self._files),
        }
        is_shared = os.path.isfile(self._folder / argument) and not os.path.isabs(argument)
        is_own = os.path.normpath(argument) in own or argument.partition("/")[0] in own - {"."}
        return os.path.join("{folder}", argument) if is_shared and not is_own else argument

    def _read_template(self) -> str:
        try:  # Whatever its code page and line ends, the rest of it stays as it is.
            data = self._template.read_bytes() if self._template else b""
        except OSError as error:
            raise InputError(f"Cannot read {self._template}: {error.strerror}.") from error
        return data.decode(errors="surrogateescape")

    def _run(self, command: list[str], workdir: Path) -> None:
        with (workdir / "stdout.txt").open("wb") as out, (workdir / "stderr.txt").open("wb") as err:
            process = subprocess.Popen(
                command,
                cwd=workdir,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                **APART,
            )
        try:
            fault = ending(process.returncode) if process.wait(self._timeout) else ""
        except subprocess.TimeoutExpired:
            fault = f"timed out after {self._timeout:g} s"
        finally:
            if process.poll() is None:
                end_tree(process.pid)
                process.wait()
        if fault:
            raise _failure(f"The command {fault}.", workdir)


class BoundCommand:
    """A `Command` that is ready to run on a space."""

    def __init__(self, command: Command, space: Space) -> None:
        self._command, self._space, self._placeholders = command, space, Placeholders(space.names)
        self._template = command._read_template()
        self._arguments = [command._program(), *map(command._located, command._arguments[1:])]
        self._patterns, self._has_unnamed = dict(command._patterns), False
        first = space.settable(np.zeros(space.dim))
        if self._filled(first, np.random.default_rng(0))[1] == self._template and command._template:
            raise InputError(
                f"{command._template} has no placeholder, such as {{{space.names[0]}}}. "
                "Add one, and save it as UTF-8; or list it under files."
            )

    def require(self, output: str | None) -> None:
        """Look for this output too. None is one that the goal does not name."""
        if output is None:
            self._has_unnamed = not self._command._patterns
        elif (place_of(output) or [output])[0] not in self._command._curves:
            self._patterns.setdefault(output, None)

    def prepared(self, x: np.ndarray, rng: np.random.Generator) -> dict[str, str]:
        """The command line and the filled template, under titles."""
        arguments, text = self._filled(x, rng)
        return {"Command": shlex.join(arguments), self._command._input: text}

    def __call__(self, x: np.ndarray, rng: np.random.Generator, workdir: Path) -> Any:
        command, (arguments, text) = self._command, self._filled(x, rng)
        for file in command._files:
            (shutil.copytree if file.is_dir() else shutil.copy)(file, workdir / file.name)
        if command._template:
            (workdir / command._input).write_bytes(text.encode(errors="surrogateescape"))
        command._run(arguments, workdir)
        try:
            curves = {name: each.read(name, workdir) for name, each in command._curves.items()}
            if curves and not (self._patterns or self._has_unnamed):
                return curves
            return self._with_numbers(curves, workdir)
        except (InputError, SimulatorError) as error:
            raise _failure(str(error), workdir) from None

    def _with_numbers(self, curves: dict[str, Curve], workdir: Path) -> Any:
        source = workdir / (self._command._output or "stdout.txt")
        if not source.is_file():
            raise SimulatorError(f'The command did not write "{self._command._output}".')
        has_unnamed = self._has_unnamed or not self._patterns
        try:
            found = results_in(source, self._patterns, has_unnamed, self._space.names)
        except SimulatorError:
            if self._patterns or not curves:
                raise
            return curves  # A goal that names no output is then about the curve.
        if curves and not isinstance(found, dict):
            found = {next(iter(self._patterns), usual_output(self._space.names)): found}
        return found | curves if curves else found

    def _filled(self, x: np.ndarray, rng: np.random.Generator) -> tuple[list[str], str]:
        command, fill = self._command, self._placeholders.fill
        values = {
            "seed": int(rng.integers(2**31)),
            "folder": command._folder,
            **self._space.by_name(x),
        }
        program, *rest = self._arguments
        arguments = [program, *(fill(text, values, "the command") for text in rest)]
        return arguments, fill(self._template, values, str(command._template))


def _failure(cause: str, workdir: Path) -> SimulatorError:
    said = tail(_end_of(workdir / "stderr.txt")) or tail(_end_of(workdir / "stdout.txt"))
    return SimulatorError(cause if said in cause else f"{cause} {said}")


def _end_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_SHOWN, 0))
        return file.read()
