"""Digests of what a simulator is made of, by which a study notices that it has been edited."""

import dis
import hashlib
import inspect
import numbers
import os
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

# By part, such as "command", "kind:digest", perhaps with a second digest that may match instead.
# Digests of different kinds cannot be compared.
Fingerprint = dict[str, str]

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}{os.sep}",
)
_REBINDS = ("STORE_GLOBAL", "STORE_DEREF")


def digest(data: bytes, kind: str = "") -> str:
    return f"{kind}:{hashlib.sha256(data).hexdigest()[:16]}"


def of_path(path: Path) -> str:
    """Of a file, or of all the files in a folder."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    parts = []
    for file in files:
        if "__pycache__" not in file.parts and file.is_file():
            try:
                with file.open("rb") as stream:
                    parts.append(hashlib.file_digest(stream, "sha256").digest())
            except OSError:  # A program may be run without leave to read it.
                parts.append(str(file.stat().st_size).encode())
    return digest(b"".join(parts))


def of_function(function: Any) -> Fingerprint:
    """Of its code, of the user's code that it refers to, and of the numbers that they refer to.

    It is the compiled code, so comments, layout and the rest of a script make no difference.
    """
    parts = list(_parts(function, set()))
    if not parts:
        return {}
    exact = digest(repr(parts).encode(), sys.implementation.cache_tag)
    # A call into a module is compiled in another way if the same script imports that module.
    alike = [_without_calls(part) if isinstance(part, list) else part for part in parts]
    return {"Python source": exact + digest(repr(alike).encode())}


def changed_parts(before: Fingerprint, now: Fingerprint) -> list[str]:
    """The parts that differ. A file that is only in one shows as a change of the command."""
    if before and now and not before.keys() & now.keys():
        return ["kind"]
    pairs = {
        part: (before[part].split(":"), now[part].split(":")) for part in now if part in before
    }
    return [part for part, (a, b) in pairs.items() if a[0] == b[0] and not {*a[1:]} & {*b[1:]}]


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, numbers.Number):
        yield repr(value)
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, seen)
    elif isinstance(value, partial):
        yield from _parts((value.func, *value.args, *value.keywords.values()), seen)
    elif inspect.ismethod(value):
        yield from _parts((value.__func__, type(value.__self__)), seen)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, FunctionType) and not _is_library(value.__code__.co_filename):
            yield from _of_own_function(value, seen)
        elif inspect.isclass(value):
            methods = [each for each in vars(value).values() if isinstance(each, FunctionType)]
            yield from _parts(tuple(methods), seen)
        elif hasattr(value, "__wrapped__"):
            yield from _parts(value.__wrapped__, seen)
        elif not isinstance(value, FunctionType):
            yield from _parts(type(value), seen)


def _of_own_function(function: FunctionType, seen: set[int]) -> Iterator[Any]:
    steps = list(_steps(function.__code__))
    yield steps
    yield from _parts((function.__defaults__, *(function.__kwdefaults__ or {}).values()), seen)
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            scope[name] = cell.cell_contents
        except ValueError:
            scope.pop(name, None)
    counters = {name for step, name in steps if step in _REBINDS}
    attributes = [name for step, name in steps if step in ("LOAD_ATTR", "LOAD_METHOD")]
    for step, name in steps:
        if step in ("LOAD_GLOBAL", "LOAD_DEREF") and name not in counters:
            value = scope.get(name)
            if isinstance(value, ModuleType) and not _is_library(vars(value).get("__file__")):
                value = tuple(map(vars(value).get, attributes))
            yield from _parts(value, seen)


def _steps(code: CodeType) -> Iterator[tuple[str, str]]:
    for step in dis.get_instructions(code):
        value = step.argval
        if isinstance(value, CodeType):
            yield from _steps(value)
        elif step.opname not in ("NOP", "EXTENDED_ARG"):
            value = sorted(map(repr, value)) if isinstance(value, frozenset) else value
            yield step.opname, "" if step.opcode in dis.hasjrel else str(value)


def _without_calls(steps: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(step.replace("METHOD", "ATTR"), name) for step, name in steps if step != "PUSH_NULL"]


def _is_library(file: str | None) -> bool:
    return file is None or file.startswith((*_LIBRARIES, "<frozen")) or "site-packages" in file
