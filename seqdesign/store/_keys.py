"""The keys of a study file, and the space that they describe."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from seqdesign._errors import InputError, unknown
from seqdesign.space import Space
from seqdesign.tables import read_text


class Keys(BaseModel):
    """Most are arguments of `Study`."""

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
    common_streams: bool = False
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
    plain: bool = False
    optimizer_options: dict[str, Any] | None = None
    formulas: dict[str, str] | None = None
    inputs: dict[str, Any] | None = None
    goal: dict[str, Any] | None = None
    simulator: dict[str, Any] | None = None

    def store_path(self, file: Path) -> Path:
        """Where the study of this ``file`` is stored."""
        return file.parent / self.path if self.path else file.with_suffix(".db")


def read_keys(path: Path) -> Keys:
    """The `Keys` of the study file at ``path``."""
    text = read_text(path)
    with within(str(path)):
        return _parse(text)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put this place before the message of a user's mistake."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _parse(text: str) -> Keys:
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML. {error}.") from None
    check_keys(content, Keys.model_fields)
    try:
        return Keys(**content)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        raise InputError(f"{fault['loc'][0]} = {fault['input']!r}. {fault['msg']}.") from None


def check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse a key that is not ``known``."""
    for key in table:
        if key not in known:
            misplaced = key in Keys.model_fields
            hint = " That key belongs at the top of the file, above every table." * misplaced
            raise InputError(unknown("key", key, known) + hint)


def space_of(keys: Keys, simulator: Any, folder: Path) -> Space:
    """The file's space, with what its simulator knows of the inputs."""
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
