"""An external program as a simulator."""

import copy
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from seqdesign._errors import InputError, construct, positive_number
from seqdesign.simulators._bound import BoundCommand
from seqdesign.simulators._fingerprint import Fingerprint, digest_of, of_path
from seqdesign.simulators._printed import checked_patterns
from seqdesign.space import Space
from seqdesign.tables import CurveFile

PathLike = str | os.PathLike

# A file with such a name among the arguments is more likely an output than an input.
_WRITTEN_TO = (".log", ".out")
_TEMPLATE_SUFFIX = re.compile(r"(?<=.)\.(template|tmpl|tpl)$")


class Command:
    """Run a program, without a shell, in a new folder for each run.

    The result is the last line that it prints, if that is a number or a JSON object of named
    outputs. Otherwise each output is read from the last ``name = value`` or ``name: value``. What
    it prints is kept in that folder, as ``stdout.txt`` and ``stderr.txt``.

    Args:
        arguments: The program and its arguments. ``{name}`` stands for an input or a formula of
            inputs, in at most 18 characters, or in a format such as ``{name:12.5e}``. The run is
            stored with the value that was written. ``{seed}`` is a seed of the run's own, and
            ``{{name}}`` the literal ``{name}``. An argument that names a file gets its full path.
        folder: What paths are relative to, and ``{folder}`` stands for.
        template: An input file with the same placeholders. Each run gets it filled in, under its
            name less any ``.template``, ``.tmpl`` or ``.tpl``. Or a list of them, or a mapping from
            each to its place in the run's folder.
        output: A file that the program writes, to read the result from instead.
        files: Files or folders to copy into each run's folder.
        timeout: The seconds after which a run is ended, and fails.
        outputs: The names of outputs to read besides the goal's; or a mapping from each to a
            regular expression, whose one group is the number. The last match counts.
        curves: For each output that is a curve, the file of columns that the program writes it to.
            Or a mapping with ``file``, and the name or number of its ``column`` and ``axis``;
            and if need be its ``decimal`` mark and ``encoding``.
        queue: ``"slurm"``, ``"pbs"``, ``"lsf"``, ``"flux"`` or ``"local"``, to submit
            each run as a job. The study's ``workers`` is then how many jobs it has there at a time.
        resources: For each job, the arguments of PSI/J's ``ResourceSpecV1``.
        attributes: Those of its ``JobAttributes``. A ``duration`` is in seconds, or as
            "2:30:00" or "1.5h".

    Example:
        >>> study.run(Command(["./solver", "case.in"], template="case.in.tmpl", output="lift.txt"))
    """

    def __init__(
        self,
        arguments: Sequence[PathLike],
        folder: PathLike = ".",
        *,
        template: PathLike | Sequence[PathLike] | Mapping[str, str] | None = None,
        output: str | None = None,
        files: Sequence[PathLike] = (),
        timeout: float | None = None,
        outputs: Sequence[str] | Mapping[str, str] | None = None,
        curves: Mapping[str, str | Mapping[str, Any]] | None = None,
        queue: str | None = None,
        resources: Mapping[str, Any] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        self._patterns, self._curves = checked_patterns(outputs), _curve_files(curves or {})
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                'A command is a list of arguments, such as ["./solver", "{x}"]; '
                f"no shell is used to split {arguments!r}."
            )
        if queue is None and (resources or attributes):
            raise InputError('resources and attributes are for a queue, such as queue="slurm".')
        self._arguments = [str(argument) for argument in arguments]
        self._folder, self._output = Path(folder).absolute(), output and str(output)
        listed = files if isinstance(files, list | tuple) else [files]
        self._files = [self._folder / str(file) for file in listed]
        self._templates = self._placed(template)
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._queue = None if queue is None else (queue, resources, attributes)
        self._written = [self._output or ".", *(curve.file for curve in self._curves.values())]
        for file in (*self._written, *self._templates):
            if os.path.isabs(file) or ".." in Path(file).parts:
                raise InputError(
                    f'Templates and outputs must lie in the run\'s own folder, and "{file}" '
                    "does not."
                )

    def bind(self, space: Space) -> Callable[..., Any]:
        """Check the program, the files and the placeholders; return the function that runs it."""
        return BoundCommand(self, space, {}, is_handed_off=False)

    def _placed(self, given: Any) -> dict[str, Path]:
        """Each template, by where it goes. One within a copied folder goes to its place there."""
        if isinstance(given, Mapping):
            pairs = [(str(place), self._folder / str(path)) for path, place in given.items()]
        else:
            is_listed, pairs = isinstance(given, list | tuple), []
            for path in (self._folder / str(p) for p in (given if is_listed else [given]) if p):
                places = [path.relative_to(f.parent) for f in self._files if f in path.parents]
                places += [] if places and is_listed else [Path(path.name)]
                pairs += [(_TEMPLATE_SUFFIX.sub("", str(place)), path) for place in places]
        if len(found := {os.path.normpath(place): path for place, path in pairs}) < len(pairs):
            raise InputError(
                "Two templates have one name. Map each to its place in a run's folder."
            )
        return found

    def _within(self, timeout: float) -> Self:
        """A copy that also keeps to a study's ``timeout``."""
        limited = copy.copy(self)
        limited._timeout = min(timeout, self._timeout or timeout)
        return limited

    def _fingerprint(self) -> Fingerprint:
        """The digests of the arguments and the files.

        The arguments have two, of which the first is the one that stores of format 6 hold.
        """
        given = [os.path.basename(self._arguments[0]), self._relative()]
        arguments = digest_of([*given, self._output]) + digest_of(given)
        return {"command": arguments} | {p: of_path(path) for p, path in self._parts().items()}

    def _relative(self) -> list[str]:
        """The program's arguments, with any paths in the folder relative to it."""
        return [each.removeprefix(f"{self._folder}{os.sep}") for each in self._arguments[1:]]

    def _named(self) -> list[Path]:
        """The program and the files that the arguments name, of which a run gets no copy."""
        paths = [self._folder / each for each in self._relative() if self._located(each) != each]
        named = [path for path in paths if path.suffix not in _WRITTEN_TO]
        if os.path.dirname(self._arguments[0]):
            named.append(self._folder / self._arguments[0])
        return named

    def _parts(self) -> dict[str, Path]:
        """The command's files, by their parts of the fingerprint. Two may have one name."""
        found: dict[str, Path] = {}
        for path in dict.fromkeys([*self._templates.values(), *self._files, *self._named()]):
            part = f"file {path.name}"
            if path == Path(self._arguments[0]) and self._folder not in path.parents:
                part = "program"
            elif part in found:
                part = f"file {path.parent.name}/{path.name}"
            found[part] = path
        return found

    def _program(self, is_handed_off: bool) -> str:
        """The program's full path. For a run that is handed off, a bare name may stay one."""
        program = self._arguments[0]
        is_path = os.path.dirname(program)
        path = self._folder / program if is_path else program
        # Before Python 3.12, a path is not tried with Windows's endings such as ".exe".
        for ending in ("", *os.environ.get("PATHEXT", "").lower().split(";")):
            if found := shutil.which(f"{path}{ending}"):
                return os.path.abspath(found)
        if is_handed_off and not is_path:  # It may be found only where the job runs.
            return program
        raise InputError(
            f'The command "{program}" is not found, or is not executable. '
            f'A program in {self._folder} is written "./name".'
        )

    def _located(self, argument: str) -> str:
        """A file's full path, unless the run's folder will have a file of its own by that name."""
        own = {
            *map(os.path.normpath, self._written),
            *self._templates,
            *(f.name for f in self._files),
        }
        is_shared = os.path.isfile(self._folder / argument) and not os.path.isabs(argument)
        is_own = os.path.normpath(argument) in own or argument.partition("/")[0] in own - {"."}
        return os.path.join("{folder}", argument) if is_shared and not is_own else argument


def _curve_files(given: Any) -> dict[str, CurveFile]:
    """From a command's argument ``curves``."""
    if not isinstance(given, Mapping):
        raise InputError(f'curves maps outputs to files, as {{"volts": "out.txt"}}; not {given!r}.')
    return {
        str(name): construct(CurveFile, each) if isinstance(each, Mapping) else CurveFile(each)
        for name, each in given.items()
    }
