"""Call a simulator once, and turn whatever happens into a result."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from seqdesign._errors import InputError, SimulatorError
from seqdesign.simulators._result import Result, result_of
from seqdesign.space import Space


class Caller:
    """A simulator made ready to run on ``space``. A bare number is named ``output``."""

    def __init__(self, simulator: Callable[..., Any], space: Space, output: str) -> None:
        self.function = simulator.bind(space) if hasattr(simulator, "bind") else simulator
        self._output, self._inputs = output, space.names
        if not callable(self.function):
            raise InputError(
                f"The simulator must be a function of x, not {type(simulator).__name__}. "
                "For a program or a table, use seqdesign.simulators.Command or Table."
            )
        try:
            signature = inspect.signature(self.function)
        except ValueError:  # Some compiled functions have none.
            self._takes_rng = False
            return
        self._takes_rng = "rng" in signature.parameters
        try:
            signature.bind(None, **({"rng": None} if self._takes_rng else {}))
        except TypeError:
            raise InputError(
                f"The simulator takes {signature}, but it must take one array, x, that holds "
                f"{', '.join(space.names)}; and optionally rng."
            ) from None

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> Result:
        try:
            returned = self.function(x, rng=rng) if self._takes_rng else self.function(x)
        except SimulatorError as error:
            return Result({}, str(error), error)
        except Exception as error:
            return Result({}, f"{type(error).__name__}: {error}", error)
        return result_of(returned, self._output, self._inputs)
