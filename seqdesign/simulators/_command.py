"""An external program as a simulator."""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign._errors import InputError, SimulatorError, unknown
from seqdesign.space import Space

_ERROR_TAIL = 600


class Command:
    """Run a program, without a shell, and read the last line that it prints.

    Args:
        arguments: The program and its arguments. ``{name}`` stands for an input's value and
            ``{seed}`` for a seed of the run's own; ``{{name}}`` gives the literal ``{name}``.
        folder: Where to run it. By default, the working directory.

    The last line is a number, or a JSON object of named outputs.

    Example:
        >>> study.run(Command(["./solver", "--speed", "{speed}"]))
    """

    def __init__(
        self, arguments: Sequence[str | os.PathLike], folder: str | os.PathLike = "."
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                'A command is a list of arguments, such as ["./solver", "{x}"]; '
                f"no shell is used to split {arguments!r}."
            )
        self._arguments = [str(argument) for argument in arguments]
        self._folder = Path(folder).absolute()

    def bind(self, space: Space) -> Callable[[np.ndarray, np.random.Generator], Any]:
        """Check the program and the placeholders, and return the function that runs it."""
        program = self._arguments[0]
        found = shutil.which(self._folder / program if os.path.dirname(program) else program)
        if found is None:
            raise InputError(
                f'The command "{program}" is not found, or is not executable. '
                f'A program in {self._folder} is written "./name".'
            )
        name = "|".join([*map(re.escape, space.names), r"[^\W\d]\w*"])
        placeholder = re.compile(rf"\{{(\{{(?:{name})\}})\}}|\{{({name})\}}")

        def fill(values: dict[str, str]) -> list[str]:
            def replace(match: re.Match[str]) -> str:
                if match[2] and match[2] not in values:
                    raise InputError(f"In the command: {unknown('input', match[2], values)}")
                return match[1] or values[match[2]]

            return [found, *(placeholder.sub(replace, text) for text in self._arguments[1:])]

        def simulate(x: np.ndarray, rng: np.random.Generator) -> Any:
            values = {"seed": str(rng.integers(2**31))}
            for name, whole, value in zip(
                space.names, space._domain.steps, x.tolist(), strict=True
            ):
                values[name] = repr(int(value) if whole else value)
            return self._run(fill(values))

        fill(dict.fromkeys([*space.names, "seed"], ""))
        return simulate

    def _run(self, arguments: list[str]) -> Any:
        done = subprocess.run(
            arguments,
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
        if done.returncode:
            tail = done.stderr.strip()[-_ERROR_TAIL:]
            raise SimulatorError(
                f"The command exited with status {done.returncode}. {tail}".strip()
            )
        last = done.stdout.strip().rpartition("\n")[2].strip()
        try:
            return json.loads(last) if last.startswith("{") else float(re.sub("[dD]", "e", last))
        except ValueError:
            raise SimulatorError(
                f"The command's last line, {last!r:.200}, is neither a number nor a JSON object."
            ) from None
