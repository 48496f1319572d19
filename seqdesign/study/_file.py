"""The study file: a TOML file whose top-level keys are `Study`'s arguments."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from seqdesign import registry
from seqdesign._errors import InputError, construct, quoted
from seqdesign.config import check_keys, read_keys, within
from seqdesign.goals import Goal, Surface, require_hooks
from seqdesign.simulators import PythonFunction
from seqdesign.space import Space
from seqdesign.study._study import Study


@dataclass(frozen=True)
class StudyFile:
    """The study and the simulator that the file at ``path`` describes."""

    path: Path
    study: Study
    simulator: Callable[..., Any] | None

    def require_simulator(self) -> Any:
        """The simulator, for a command that cannot do without one."""
        if self.simulator is None:
            raise InputError(
                f"{self.path} has no [simulator]. Add one, or use seqdesign ask and seqdesign tell."
            )
        return self.simulator


def open_study_file(path: Path, revise: bool = False, is_stored: bool = True) -> StudyFile:
    """Read a study file and open its store. Paths in it are relative to the file."""
    keys, folder = read_keys(path), path.parent
    with within(str(path)):
        simulator = _simulator(keys.simulator, folder)
        options = {"noisy": getattr(simulator, "noisy", False), **keys.options}
        if revise:
            options["revise"] = True
        if not is_stored:
            del options["path"]
        elif simulator and "budget" not in options:
            raise InputError('"budget" is missing. Put it above every table.')
        if ":" in (kernel := options.get("kernel", "")) and "=" not in kernel:
            options["kernel"] = PythonFunction(kernel, folder).load()
        study = Study(keys.space(folder, simulator), _goal(keys.goal, simulator, folder), **options)
    return StudyFile(path, study, simulator)


def open_space(path: Path) -> tuple[Space, int | None]:
    """Just the space of a study file, which then needs no budget or goal; and its seed."""
    keys = read_keys(path)
    with within(str(path)):
        simulator = _simulator(keys.simulator, path.parent)
        return keys.space(path.parent, simulator), keys.options.get("seed")


def _simulator(table: dict[str, Any] | None, folder: Path) -> Callable[..., Any] | None:
    """The simulator of a table, in which one key names a plugin and gives its first argument."""
    if not table:
        return None
    with within("[simulator]"):
        known = {entry.name for entry in registry.entries("simulator")}
        kinds = [key for key in table if key in known]
        if not kinds:
            check_keys(table, known)
        if len(kinds) > 1:
            raise InputError(f"{quoted(kinds)} are all given. Keep one.")
        options = dict(table)
        first = next(iter(inspect.signature(registry.load("simulator", kinds[0])).parameters))
        options[first] = options.pop(kinds[0])
        folder /= str(options.pop("folder", ""))
        spec = registry.PluginSpec("simulator", kinds[0], options, ["folder"])
        return spec.build({"folder": lambda: folder})


def _goal(table: dict[str, Any] | None, simulator: Any, folder: Path) -> Goal:
    """The goal that a table describes. One that takes a ``folder`` is given the file's."""
    own: Any = getattr(simulator, "goal", None)
    if table is None and simulator is None:
        return Surface()
    with within("[goal]"):
        options = dict(table or {})
        kind = options.pop("kind", own.kind if own else None)
        if kind is None:
            known = (entry.name for entry in registry.entries("goal"))
            raise InputError(f'"kind" is missing. It is one of {quoted(known)}.')
        is_own = own is not None and own.kind == kind
        require_hooks(goal := type(own) if is_own else registry.load("goal", kind))
        if is_own and is_dataclass(own):  # It fills in what the file leaves out.
            options = {f.name: getattr(own, f.name) for f in fields(own)} | options
        check_keys(options, taken := inspect.signature(goal).parameters)
        if "folder" in taken:
            options["folder"] = folder / str(options.get("folder", ""))
        return construct(goal, options)
