"""Each option of a study, with its type and its default. The docstring of `Study` explains them.

A field added here is an argument of `Study`, a key of the study file and an option of a strategy.
"""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from seqdesign._errors import InputError, positive_number, whole_number


@dataclass
class DesignOptions:
    """How many runs there are, and where the first of them lie."""

    budget: float | None = None
    initial: int | None = None
    seed: int | None = None
    _: KW_ONLY
    start: str | None = None


@dataclass
class MethodOptions:
    """What chooses the later runs: the criterion, its search and the model."""

    criterion: str | Callable[..., Any] | None = None
    model: str | Callable[..., Any] | None = None
    _: KW_ONLY
    criterion_options: Mapping[str, Any] | None = None
    optimizer_options: Mapping[str, Any] | None = None
    model_options: Mapping[str, Any] | None = None
    kernel: str | Callable[..., Any] | None = None
    trend: str | Sequence[str] | Callable[..., Any] | None = None
    trend_prior: Sequence[Any] | Mapping[str, Any] | None = None
    transform: str | None = None
    plain: bool = False
    composite: bool | None = None

    @property
    def names_a_part(self) -> bool:
        """Whether the user has chosen any part of the method."""
        parts = {part.name for part in fields(MethodOptions)} - {"plain", "composite"}
        return any(getattr(self, part) is not None for part in parts)


@dataclass
class OutputOptions:
    """What is known of the outputs and their noise."""

    noisy: bool = False
    replications: int | None = None
    _: KW_ONLY
    common_streams: bool = False
    outcome: str | Mapping[str, str] | None = None
    output_bounds: Sequence[Any] | Mapping[str, Any] | None = None
    missing: float | Sequence[Any] | Mapping[str, Any] | None = None
    rule_out: str | Sequence[str] | None = None
    formulas: Mapping[str, str] | None = None


@dataclass
class RunOptions:
    """How the runs are made, and where the study is stored and computed."""

    batch: int = 1
    path: str | os.PathLike | None = None
    device: Any = None
    _: KW_ONLY
    workers: Any = 1
    timeout: float | None = None
    retries: int = 0
    revise: bool = False


# A dataclass takes the fields of its last base first, and that is the order of the arguments.
@dataclass
class Config(RunOptions, OutputOptions, MethodOptions, DesignOptions):
    """The options as the user gave them, checked as far as that needs no space, goal or torch."""

    def __post_init__(self) -> None:
        for name in ("noisy", "plain", "common_streams"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {value!r}.")
        if not isinstance(self.composite, bool | np.bool_ | None):
            raise InputError(f"composite must be true or false, not {self.composite!r}.")
        self.batch = whole_number("batch", self.batch)
        self.retries = whole_number("retries", self.retries, 0)
        if self.timeout is not None:
            self.timeout = min(positive_number("timeout", self.timeout), threading.TIMEOUT_MAX)
        if self.replications is not None:
            self.replications = whole_number("replications", self.replications)
        self.noisy = bool(self.noisy or self.replications or self.outcome or self.common_streams)


OPTIONS = {option.name: option.type for option in fields(Config)}
