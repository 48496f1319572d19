"""The study file: a TOML file whose top-level keys are `Study`'s arguments."""

import dataclasses
import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from seqdesign import registry
from seqdesign._errors import InputError, construct, quoted, unknown
from seqdesign.goals import Goal, Surface, require_hooks
from seqdesign.simulators import PythonFunction
from seqdesign.space import Space
from seqdesign.study._study import Study
from seqdesign.tables import read_text


class _Keys(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", protected_namespaces=())

    budget: float | None = None
    initial: int | None = None
    seed: int | None = None
    criterion: str | None = None
    criterion_options: dict[str, Any] | None = None
    model: str | None = None
    model_options: dict[str, Any] | None = None
    start: str | None = None
    kernel: str | None = None
    trend: str | list[str] | None = None
    trend_prior: dict[str, Any] | list[Any] | None = None
    transform: str | None = None
    output_bounds: dict[str, Any] | list[Any] | None = None
    missing: dict[str, Any] | list[Any] | float | None = None
    rule_out: list[str] | str | None = None
    noisy: bool | None = None
    outcome: str | dict[str, str] | None = None
    replications: int | None = None
    batch: int = 1
    path: str | None = None
    device: str | None = None
    workers: int | str = 1
    timeout: float | None = None
    retries: int = 0
    candidates: str | None = None
    constraints: list[str] | None = None
    correlation: dict[str, Any] | list[Any] | None = None
    revise: bool = False
    inputs: dict[str, Any] | None = None
    goal: dict[str, Any] | None = None
    simulator: dict[str, Any] | None = None


@dataclass(frozen=True)
class StudyFile:
    """What a study file describes, and where its report goes."""

    study: Study
    simulator: Callable[..., Any] | None
    report: Path
    timeout: float | None


def open_study_file(
    path: str | os.PathLike, revise: bool = False, is_stored: bool = True
) -> StudyFile:
    """Read a study file and open its store. Paths in it are relative to the file."""
    path = Path(path)
    text = read_text(path)
    with _within(str(path)):
        keys = _parse(text)
        simulator = _simulator(keys.simulator, path.parent) if keys.simulator else None
        arguments = keys.model_dump(
            exclude={"inputs", "constraints", "candidates", "correlation", "goal", "simulator"}
        )
        arguments["revise"] |= revise
        arguments["path"] = path.parent / keys.path if keys.path else path.with_suffix(".db")
        arguments["path"] = arguments["path"] if is_stored else None
        if simulator and is_stored and keys.budget is None:
            raise InputError('"budget" is missing. Put it above every table.')
        if keys.kernel and ":" in keys.kernel and "=" not in keys.kernel:
            arguments["kernel"] = PythonFunction(keys.kernel, path.parent).load()
        if keys.noisy is None:
            arguments["noisy"] = getattr(simulator, "noisy", False)
        study = Study(
            _space(keys, simulator, path.parent), _goal(keys.goal, simulator), **arguments
        )
    return StudyFile(study, simulator, path.with_suffix(".html"), keys.timeout)


def open_space(path: str | os.PathLike) -> tuple[Space, int | None]:
    """Just the space of a study file, which then needs no budget or goal; and its seed."""
    path = Path(path)
    text = read_text(path)
    with _within(str(path)):
        keys = _parse(text)
        simulator = _simulator(keys.simulator, path.parent) if keys.simulator else None
        return _space(keys, simulator, path.parent), keys.seed


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _parse(text: str) -> _Keys:
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML. {error}.") from None
    _check_keys(content, _Keys.model_fields)
    try:
        return _Keys(**content)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        raise InputError(f"{fault['loc'][0]} = {fault['input']!r}. {fault['msg']}.") from None


def _check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            misplaced = key in _Keys.model_fields
            hint = " That key belongs at the top of the file, above every table." * misplaced
            raise InputError(unknown("key", key, known) + hint)


def _simulator(table: dict[str, Any], folder: Path) -> Callable[..., Any]:
    """One key names a simulator plugin and gives its first argument; the rest are its options."""
    with _within("[simulator]"):
        known = {entry.name for entry in registry.entries("simulator")}
        kinds = [key for key in table if key in known]
        if not kinds:
            _check_keys(table, known)
        if len(kinds) > 1:
            raise InputError(f"{quoted(kinds)} are all given. Keep one.")
        options = dict(table)
        first = next(iter(inspect.signature(registry.load("simulator", kinds[0])).parameters))
        options[first] = options.pop(kinds[0])
        if "folder" in options:
            folder /= str(options.pop("folder"))
        spec = registry.PluginSpec("simulator", kinds[0], options, ["folder"])
        return spec.build({"folder": lambda: folder})


def _space(keys: _Keys, simulator: Any, folder: Path) -> Space:
    own = getattr(simulator, "space", None)
    if keys.inputs is None and own is None:
        raise InputError("[inputs] is missing. List each input there, as x = [low, high].")
    inputs = own.inputs if own and keys.inputs is None else keys.inputs or {}
    constraints = [*(own.constraints if own else ()), *(keys.constraints or ())]
    correlation: Any = keys.correlation or (own and keys.inputs is None and own.correlation) or None
    if keys.candidates:
        return Space(inputs, constraints, folder / keys.candidates, correlation=correlation)
    candidates = getattr(own or simulator, "candidates", None)
    if candidates is not None:  # The repeated rows of finished runs are replicates, not a sample.
        candidates = Space(inputs, candidates=candidates).candidates
    return Space(inputs, constraints, candidates, correlation=correlation)


def _goal(table: dict[str, Any] | None, simulator: Any) -> Goal:
    own: Any = getattr(simulator, "goal", None)
    if table is None and simulator is None:
        return Surface()
    with _within("[goal]"):
        options = dict(table or {})
        kind = options.pop("kind", own.kind if own else None)
        known = [entry.name for entry in registry.entries("goal")]
        if kind is None:
            raise InputError(f'"kind" is missing. It is one of {quoted(known)}.')
        is_own = own is not None and own.kind == kind
        if not is_own and kind not in known:
            raise InputError(unknown("kind", kind, known))
        require_hooks(goal := type(own) if is_own else registry.load("goal", kind))
        if is_own and dataclasses.is_dataclass(own):  # It fills in what the file leaves out.
            options = {f.name: getattr(own, f.name) for f in dataclasses.fields(own)} | options
        _check_keys(options, inspect.signature(goal).parameters)
        return construct(goal, options)
