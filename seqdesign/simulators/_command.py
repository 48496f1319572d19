"""An external program as a simulator."""

import copy
import json
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from seqdesign._errors import InputError, SimulatorError, positive_number
from seqdesign.simulators._fingerprint import Fingerprint, digest, of_path
from seqdesign.simulators._placeholders import Placeholders
from seqdesign.simulators._processes import end_tree, ending, tail
from seqdesign.space import Space

PathLike = str | os.PathLike

_LONGEST_RESULT = 2**22
# A file with such a name among the arguments is more likely an output than an input.
_WRITTEN_TO = (".log", ".out")
_TEMPLATE_SUFFIX = re.compile(r"(?<=.)\.(template|tmpl|tpl)$")


class Command:
    """Run a program, without a shell, in a new folder for each run.

    The result is the last line that it prints: a number, or a JSON object of named outputs. What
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
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                'A command is a list of arguments, such as ["./solver", "{x}"]; '
                f"no shell is used to split {arguments!r}."
            )
        if output is not None and (os.path.isabs(str(output)) or ".." in Path(str(output)).parts):
            raise InputError(f'output must lie in the run\'s own folder, and "{output}" does not.')
        self._arguments = [str(argument) for argument in arguments]
        self._folder, self._output = Path(folder).absolute(), output and str(output)
        self._template = None if template is None else self._folder / str(template)
        listed = files if isinstance(files, list | tuple) else [files]
        self._files = [self._folder / str(file) for file in listed]
        self._timeout = None if timeout is None else positive_number("timeout", timeout)

    def bind(self, space: Space) -> Callable[..., Any]:
        """Check the program, the files and the placeholders; return the function that runs it."""
        placeholders, template = Placeholders(space.names), self._read_template()
        program, arguments = self._program(), list(map(self._located, self._arguments[1:]))
        for file in self._files:
            if not file.exists():
                raise InputError(f"The command's file {file} does not exist.")

        def filled(x: np.ndarray, seed: int) -> tuple[list[str], str]:
            values = {"seed": seed, "folder": self._folder, **space.by_name(x)}
            given = [placeholders.fill(text, values, "the command") for text in arguments]
            return [program, *given], placeholders.fill(template, values, str(self._template))

        def simulate(x: np.ndarray, rng: np.random.Generator, workdir: Path) -> Any:
            command, text = filled(x, int(rng.integers(2**31)))
            for file in self._files:
                (shutil.copytree if file.is_dir() else shutil.copy)(file, workdir / file.name)
            if self._template:
                (workdir / self._input).write_bytes(text.encode(errors="surrogateescape"))
            self._run(command, workdir)
            return self._result(workdir)

        if filled(space.settable(np.zeros(space.dim)), 0)[1] == template and self._template:
            raise InputError(
                f"{self._template} has no placeholder, such as {{{space.names[0]}}}. "
                "Add one, and save it as UTF-8; or list it under files."
            )
        return simulate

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
        found = shutil.which(self._folder / program if os.path.dirname(program) else program)
        if found is None:
            raise InputError(
                f'The command "{program}" is not found, or is not executable. '
                f'A program in {self._folder} is written "./name".'
            )
        return os.path.abspath(found)

    def _located(self, argument: str) -> str:
        """A file's full path, unless the run's folder will have a file of its own by that name."""
        own = {self._input, os.path.normpath(self._output or "."), *(f.name for f in self._files)}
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
                start_new_session=True,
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

    def _result(self, workdir: Path) -> Any:
        source = workdir / (self._output or "stdout.txt")
        if not source.is_file():
            raise _failure(f'The command did not write "{self._output}".', workdir)
        data = _end_of(source)
        encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        text = data.decode(encoding, "replace").strip()
        last = (text.splitlines() or [""])[-1].strip()
        try:
            if last.endswith("}"):
                return json.loads(last if last.startswith("{") else text)
            return float(re.sub("[dD]", "e", last))
        except ValueError:
            cause = (
                f"The command's last line, {last!r:.200}, is neither a number nor a JSON object."
            )
            raise _failure(cause, workdir) from None


def _failure(cause: str, workdir: Path) -> SimulatorError:
    said = tail(_end_of(workdir / "stderr.txt")) or tail(_end_of(workdir / "stdout.txt"))
    return SimulatorError(cause if said in cause else f"{cause} {said}")


def _end_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_RESULT, 0))
        return file.read()
