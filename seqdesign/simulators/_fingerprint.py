"""Digests of what a simulator is made of, by which a study notices that it has been edited."""

import dis
import hashlib
import inspect
import numbers
import os
import sys
import sysconfig
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

# By part, such as "command", "kind:digest", perhaps with a second digest that may match instead.
# Digests of different kinds cannot be compared.
Fingerprint = dict[str, str]

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}{os.sep}",
)
_BYTECODE = sys.implementation.cache_tag
_REBINDS = ("STORE_GLOBAL", "STORE_DEREF")
_ARRAYS = np.ndarray, np.generic, pd.DataFrame, pd.Series
_DEEPEST, _MOST_ENTRIES = 6, 100
_TICK = 2  # The coarsest time stamps of files, in seconds.


def digest(data: bytes, kind: str = "") -> str:
    return f"{kind}:{hashlib.sha256(data).hexdigest()[:16]}"


def digest_of(value: Any, kind: str = "") -> str:
    """The digest of plain values."""
    return digest(repr(value).encode(), kind)


def of_path(path: Path) -> str:
    """The digest of a file, or of all the files in a folder."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    parts = []
    for file in files:
        if "__pycache__" not in file.parts and file.is_file():
            stat = file.stat()
            # Within a tick, another edit could have the same stamp.
            checksum = _checksum if time.time() > stat.st_ctime + _TICK else _checksum.__wrapped__
            parts.append(checksum(file, stat.st_ctime, stat.st_size))
    return digest(b"".join(parts))


@lru_cache(maxsize=2**16)
def _checksum(file: Path, changed: float, size: int) -> bytes:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError:  # A program may be run without leave to read it.
        return str(size).encode()


def of_function(function: Any, with_data: bool = False) -> Fingerprint:
    """The fingerprint of a function's code, the user's code that it uses, and their numbers.

    It is the compiled code, so comments, layout and the rest of a script make no difference.
    ``with_data`` adds a part for each container, array, object and word that they refer to.
    """
    parts = list(_parts(function, walk := _Walk()))
    exact = digest_of(parts, _BYTECODE)
    # A call into a module is compiled in another way if the same script imports that module.
    alike = [_without_calls(part) if isinstance(part, list) else part for part in parts]
    found = {"Python source": exact + digest_of(alike)}
    data = defaultdict(list)
    for name, value in walk.named if with_data else ():  # Code within the data adds to these.
        for part, text in _data(name, value, walk):
            data[part].append(text)
    found |= {part: digest_of(texts, _BYTECODE) for part, texts in data.items()}
    return found if parts or data else {}


def changed_parts(before: Fingerprint, now: Fingerprint) -> list[str]:
    """The parts that differ. A file that is only in one shows as a change of the command."""
    if before and now and not before.keys() & now.keys():
        return ["kind"]
    pairs = (
        (part, before[part].split(":"), now[part].split(":")) for part in now if part in before
    )
    return [part for part, a, b in pairs if a[0] == b[0] and not {*a[1:]} & {*b[1:]}]


@dataclass
class _Walk:
    """What a walk through code has met: functions and containers, and the names that it uses."""

    seen: set[int] = field(default_factory=set)
    held: dict[int, Any] = field(default_factory=dict)
    named: list[tuple[str, Any]] = field(default_factory=list)
    attributes: set[str] = field(default_factory=set)


def _parts(value: Any, walk: _Walk) -> Iterator[Any]:
    if isinstance(value, numbers.Number):
        yield repr(value)
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, walk)
    elif isinstance(value, partial):
        if value.args:
            walk.named.append(("arguments", value.args))
        walk.named += value.keywords.items()
        yield from _parts((value.func, *value.args, *value.keywords.values()), walk)
    elif inspect.ismethod(value):
        walk.named.append(("self", value.__self__))
        yield from _parts((value.__func__, type(value.__self__)), walk)
    elif callable(value) and id(value) not in walk.seen:
        walk.seen.add(id(value))
        if isinstance(value, FunctionType) and not _is_library(value.__code__.co_filename):
            yield from _of_own_function(value, walk)
        elif inspect.isclass(value):
            methods = [each for each in vars(value).values() if isinstance(each, FunctionType)]
            yield from _parts(tuple(methods), walk)
        elif hasattr(value, "__wrapped__"):
            yield from _parts(value.__wrapped__, walk)
        elif not isinstance(value, FunctionType):
            walk.named.append(("self", value))
            yield from _parts(type(value), walk)


def _of_own_function(function: FunctionType, walk: _Walk) -> Iterator[Any]:
    steps = list(_steps(function.__code__))
    yield steps
    defaults = function.__defaults__, *(function.__kwdefaults__ or {}).values()
    walk.named.append((f"defaults of {function.__name__}", defaults))
    yield from _parts(defaults, walk)
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            scope[name] = cell.cell_contents
        except ValueError:  # It has no value yet.
            scope[name] = None
    counters = {name for step, name in steps if step in _REBINDS}
    attributes = [name for step, name in steps if step in ("LOAD_ATTR", "LOAD_METHOD")]
    walk.attributes.update(attributes)
    for step, name in steps:
        if step in ("LOAD_GLOBAL", "LOAD_DEREF") and name not in counters:
            walk.named.append((name, value := scope.get(name)))
            if isinstance(value, ModuleType) and not _is_library(vars(value).get("__file__")):
                value = tuple(map(vars(value).get, attributes))
            yield from _parts(value, walk)


def _data(name: str, value: Any, walk: _Walk, depth: int = 0) -> Iterator[tuple[str, str]]:
    """By part, a text of what ``value`` holds. Each entry of a small dict or an object is a part.

    So a function that writes its inputs into a dict of settings hides no change of the others.
    """

    def within(pairs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, str]]:
        for part, each in pairs if depth < _DEEPEST else ():
            yield from _data(part, each, walk, depth + 1)

    if id(value) in walk.held:  # Containers may refer to each other.
        return
    if isinstance(value, dict | list | np.ndarray):
        walk.held[id(value)] = value
    if value is None or isinstance(value, numbers.Number | Enum):
        if depth:  # A bare one is part of the source.
            yield name, repr(value)
    elif isinstance(value, str):
        if os.sep not in value:  # A path may differ between machines.
            yield name, value
    elif isinstance(value, dict):
        keys = [key for key in value if isinstance(key, str | numbers.Number | tuple)]
        keys.sort(key=repr)
        yield name, repr(keys)
        is_small = len(keys) <= _MOST_ENTRIES
        yield from within((f"{name}[{key!r}]" if is_small else name, value[key]) for key in keys)
    elif isinstance(value, list | tuple | set | frozenset):
        items = value if isinstance(value, list | tuple) else sorted(value, key=repr)
        yield name, repr([text for _, text in within((name, each) for each in items)])
    elif isinstance(value, _ARRAYS) and not isinstance(value, np.memmap):
        array = np.asarray(value)
        if array.dtype == object:
            yield from within([(name, array.tolist())])
        else:
            yield name, digest(array.tobytes())
    elif "torch" in sys.modules and sys.modules["torch"].is_tensor(value):
        yield from within([(name, value.detach().to_dense().cpu().cdouble().numpy())])
    elif isinstance(value, FunctionType):  # Unless it lies in a container, it has been met.
        if steps := [_without_calls(p) for p in _parts(value, walk) if isinstance(p, list)]:
            yield name, repr(steps)
    elif own := _own_attributes(value):
        used = sorted(own.keys() & walk.attributes or own.get("__dataclass_fields__", ()))
        yield from within((f"{name}.{key}", own.get(key)) for key in used)


def _own_attributes(value: Any) -> dict[str, Any]:
    """The attributes of a namespace, or of one of the user's own modules, classes or objects."""
    kind = value if isinstance(value, type | ModuleType) else type(value)
    module = kind if isinstance(kind, ModuleType) else sys.modules.get(kind.__module__)
    is_own = kind.__name__.endswith("Namespace") or module is None or module.__name__ == "__main__"
    if not is_own and _is_library(getattr(module, "__file__", None)):
        return {}
    slots = {key: getattr(value, key, None) for key in vars(kind).get("__slots__", ())}
    return {**vars(kind), **getattr(value, "__dict__", {}), **slots}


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
