"""The keys of a study file, and the space that they describe."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, unknown
from seqdesign.config._config import OPTIONS
from seqdesign.space import Space
from seqdesign.tables import read_text


@dataclass(frozen=True)
class Keys:
    """What a study file says. Its ``options`` are those of `Config`, with the store's ``path``."""

    options: dict[str, Any]
    inputs: dict[str, Any] | None = None
    constraints: list[str] | None = None
    candidates: str | None = None
    correlation: dict[str, Any] | list[Any] | None = None
    goal: dict[str, Any] | None = None
    simulator: dict[str, Any] | None = None

    def space(self, folder: Path, simulator: Any = None) -> Space:
        """The space of a file in ``folder``, with what its ``simulator`` knows of the inputs."""
        own = getattr(simulator, "space", None)
        inputs = self.inputs
        correlation: Any = self.correlation
        if inputs is None:
            if own is None:
                raise InputError("[inputs] is missing. List each input there, as x = [low, high].")
            inputs, correlation = own.inputs, correlation or own.correlation
        constraints = [*getattr(own, "constraints", ()), *(self.constraints or ())]
        candidates: Any = getattr(own or simulator, "candidates", None)
        if self.candidates:
            candidates = folder / self.candidates
        elif candidates is not None:  # Repeated rows of finished runs are replicates, not a sample.
            candidates = Space(inputs, candidates=candidates).candidates
        return Space(inputs, constraints, candidates, correlation=correlation or None)


# The type of each key at the top of a study file.
KEYS: dict[str, Any] = OPTIONS | {
    key.name: key.type for key in fields(Keys) if key.name != "options"
}


def read_keys(path: Path) -> Keys:
    """The `Keys` of the study file at ``path``."""
    text = read_text(path)
    with within(str(path)):
        content = _parsed(text)
    options = {key: content.pop(key) for key in OPTIONS if key in content}
    options["path"] = path.parent / (options.get("path") or f"{path.stem}.db")
    return Keys(options, **content)


def _parsed(text: str) -> dict[str, Any]:
    from pydantic import TypeAdapter, ValidationError  # Slow, and only a study file needs it.

    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML. {error}.") from None
    check_keys(content, KEYS)
    for key, value in content.items():
        try:
            TypeAdapter(KEYS[key]).validate_python(value, strict=True)
        except ValidationError as invalid:
            raise InputError(f"{key} = {value!r}. {invalid.errors()[0]['msg']}.") from None
    return content


def check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse a key that is not ``known``."""
    for key in table:
        if key not in known:
            hint = " That key belongs at the top of the file, above every table." * (key in KEYS)
            raise InputError(unknown("key", key, known) + hint)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put this place before the message of a user's mistake."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
