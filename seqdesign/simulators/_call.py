"""Call a simulator once, and turn whatever happens into a result."""

import inspect
import shlex
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from seqdesign._errors import InputError, SimulatorError
from seqdesign.simulators._bound import BoundCommand
from seqdesign.simulators._command import Command
from seqdesign.simulators._fingerprint import Fingerprint, of_function
from seqdesign.simulators._folders import new_folder
from seqdesign.simulators._result import Call, Result, Unavailable, result_of
from seqdesign.simulators._table import Table
from seqdesign.space import Space

_OFFERED = ("rng", "workdir")
_FRAMES_SHOWN = 3


class Caller:
    """A simulator made ready to run on ``space``. In another process it is made ready anew.

    Args:
        output: The name of a bare number.
        required: The outputs that the goal needs, with None for one that it does not name.
        formulas: The study's, which a command may write.
        is_handed_off: Whether its runs are only prepared and collected here.

    Attributes:
        command: The simulator, if it is one.
        timeout: What is left to a worker to enforce. A command keeps its own.
        needs_worker: Whether only a worker can end a run: on time, or when the study is killed.
    """

    def __init__(
        self,
        simulator: Any,
        space: Space,
        output: str,
        required: Sequence[str | None] = (),
        timeout: float | None = None,
        formulas: Mapping[str, str] | None = None,
        is_handed_off: bool = False,
    ) -> None:
        self.needs_worker = bool(timeout) or isinstance(simulator, Command)
        if timeout and isinstance(simulator, Command):
            simulator, timeout = simulator._within(timeout), None
        formulas = dict(formulas or {})
        self._arguments = simulator, space, output, required, timeout, formulas
        self._function: Any = simulator
        if isinstance(simulator, Command) and type(simulator).bind is Command.bind:
            self._function = BoundCommand(simulator, space, formulas, is_handed_off)
        elif hasattr(simulator, "bind"):
            self._function = simulator.bind(space)
        self.command = self._function if isinstance(self._function, BoundCommand) else None
        self._read = partial(result_of, output=output, inputs=space.names, needed=required)
        self.timeout = timeout
        self._of_x = space.taking_array(self._function, _OFFERED)
        self._wanted = _wanted(self._function, space, is_by_name=self._of_x is not self._function)
        for name in required if hasattr(self._function, "require") else ():
            self._function.require(name)

    def fingerprint(self) -> Fingerprint:
        """What the simulator's results depend on, as far as can be seen."""
        if self.command:
            return self.command.fingerprint()
        return of_function(self._function, with_data=True)

    def in_words(self) -> str:
        """What the simulator is, for a report. A command's arguments may hold secrets."""
        simulator = self._arguments[0]
        if isinstance(simulator, Command):
            files = dict.fromkeys([*simulator._templates.values(), *simulator._files])
            given = f", with {', '.join(file.name for file in files)}" if files else ""
            return f"the program {Path(simulator._arguments[0]).name}{given}"
        if isinstance(simulator, Table):
            return "a table of finished runs"
        function = self._function
        for attribute in ("simulate", "function", "func"):  # A problem's, or a partial's.
            function = inner if callable(inner := getattr(function, attribute, None)) else function
        name = getattr(function, "__qualname__", type(function).__name__).replace(".<locals>", "")
        code = getattr(function, "__code__", None)
        place = f" in {Path(code.co_filename).name}" if code else ""
        return f"the Python function {name}{place}"

    def prepared(self, call: Call) -> dict[str, str]:
        """What a command would be given for this call, under titles."""
        if not self.command:
            return {}
        arguments, texts = self.command.filled(call.x, call.rng)
        return {"Command": shlex.join(arguments)} | texts

    def as_written(self, x: np.ndarray) -> np.ndarray:
        """The point that the simulator will be given, when this one is wanted."""
        return self.command.rounding.as_written(x) if self.command else x

    def collect(self, folder: Path) -> Result:
        """The result of a prepared run that has ended."""
        assert self.command
        return self._result(partial(self.command.collect, folder))

    def __reduce__(self) -> tuple[type, tuple]:
        return Caller, self._arguments

    def __call__(self, call: Call) -> Result:
        return self._result(partial(self._make, call))

    def _make(self, call: Call) -> Any:
        offered = {"rng": call.rng} if "rng" in self._wanted else {}
        if "workdir" not in self._wanted:
            return self._of_x(call.x, **offered)
        if call.folder:
            folder = call.folder if call.job else new_folder(call.folder)
            return self._of_x(call.x, **offered, workdir=folder)
        with TemporaryDirectory(prefix="seqdesign-", ignore_cleanup_errors=True) as temporary:
            return self._of_x(call.x, **offered, workdir=Path(temporary))

    def _result(self, get: Callable[[], Any]) -> Result:
        try:
            return self._read(get())
        except SimulatorError as error:
            return Result({}, str(error), error, is_cut_off=isinstance(error, Unavailable))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)[2:][-_FRAMES_SHOWN:]
            places = "".join(f"\n  in {f.name}, {Path(f.filename).name}:{f.lineno}" for f in frames)
            return Result({}, f"{type(error).__name__}: {error!s:.1000}{places}", error)


def _wanted(function: Callable[..., Any], space: Space, is_by_name: bool) -> list[str]:
    """Which of the optional arguments a simulator takes."""
    if not callable(function):
        raise InputError(
            f"The simulator must be a function of x, not {type(function).__name__}. "
            "For a program or a table, use seqdesign.simulators.Command or Table."
        )
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some compiled functions have none.
        return []
    wanted = [name for name in _OFFERED if name in signature.parameters]
    if is_by_name:
        return [name for name in wanted if name not in space.names]
    try:
        signature.bind(None, **dict.fromkeys(wanted))
    except TypeError:
        raise InputError(
            f"The simulator takes {signature}, but it must take one array, x, that holds "
            f"{', '.join(space.names)}, or each of those by name; and optionally rng and workdir."
        ) from None
    return wanted
