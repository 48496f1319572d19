"""A model served over UM-Bridge, as a simulator.

It speaks the protocol through Requests, since UM-Bridge's own client has no time-out.
"""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import requests

import seqdesign as sd

__all__ = ["UMBridge"]

# The seconds to connect, and to answer a question that needs no run.
_PROMPTLY = 20.0
_LONGEST_PAUSE = 15.0
# What a proxy says when the server behind it is away.
_AWAY = (502, 503, 504)


@dataclass(frozen=True)
class UMBridge:
    """Run a model on a UM-Bridge server. Nothing is asked of it until a study runs.

    Args:
        url: The server, such as ``"http://localhost:4242"``.
        model: Its name, if the server has several.
        outputs: Names for its outputs. By default ``y``, or ``y1``, ``y2`` and so on.
        config: Passed to the model with every request.
        gradient: Whether to ask for the first output's gradient too.
        timeout: The seconds to wait for the model's answer, time in a queue included.
        patience: For how many seconds to keep trying a server that cannot be reached.
    """

    url: str
    model: str | None = None
    outputs: Sequence[str] | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    gradient: bool = False
    _: KW_ONLY
    timeout: float = 86_400
    patience: float = 30

    def bind(self, space: sd.Space) -> Callable[[np.ndarray], Any]:
        """Check the model against the space, and return the function that runs it."""
        try:
            asked = {"name": self._name(), "config": dict(self.config)}
            # A load balancer answers these only once a job of its queue has started.
            sizes = self._request("InputSizes", asked, self.timeout)["inputSizes"]
            out_sizes = self._request("OutputSizes", asked, self.timeout)["outputSizes"]
            support = self._request("ModelInfo", {"name": asked["name"]}, self.timeout)["support"]
        except (OSError, LookupError, sd.SimulatorError) as error:
            raise sd.InputError(
                f"No UM-Bridge model answers at {self.url} ({type(error).__name__}). "
                "Check that the server is running, and the address and config."
            ) from error
        if sum(sizes) != len(space.names):
            raise sd.InputError(
                f"The model takes {sum(sizes)} inputs, and the study has {len(space.names)}."
            )
        if self.gradient and not support.get("Gradient"):
            raise sd.InputError(f'The model "{asked["name"]}" has no gradient. Leave gradient out.')
        names, first = self._names(sum(out_sizes)), [1.0] + [0.0] * (out_sizes[0] - 1)

        def simulate(x: np.ndarray, model: dict[str, Any]) -> Any:
            run = model | {"input": [part.tolist() for part in np.split(x, np.cumsum(sizes)[:-1])]}
            result = dict(zip(names, chain(*self._patiently("Evaluate", run)), strict=True))
            if not self.gradient:
                return result["y"] if names == ["y"] else result
            try:
                wanted = ({"outWrt": 0, "inWrt": k, "sens": first} for k in range(len(sizes)))
                slopes = list(chain(*(self._patiently("Gradient", run | each) for each in wanted)))
            except sd.SimulatorError as error:
                warnings.warn(
                    f"A run is kept without its gradient. {error}",
                    sd.SeqDesignWarning,
                    stacklevel=1,
                )
                return result
            return result | dict(
                zip((f"d{names[0]}/d{x}" for x in space.names), slopes, strict=True)
            )

        return partial(simulate, model=asked)  # So a study sees a change of its name or config.

    def _patiently(self, path: str, body: dict[str, Any]) -> Any:
        """A run's ``output``. A lost connection is not the model's failure, so it is retried."""
        pause, deadline = 0.5, None
        while True:
            try:
                return self._request(path, body, self.timeout)["output"]
            except OSError as error:
                if isinstance(error, requests.ReadTimeout):
                    with suppress(OSError):
                        self._request("Info")
                        raise sd.SimulatorError(f"It timed out after {self.timeout:g} s.") from None
                deadline = deadline or time.monotonic() + self.patience
                if (left := deadline - time.monotonic()) <= 0:
                    raise sd.simulators.Unavailable(
                        f"The server at {self.url} could not be reached for {self.patience:g} s "
                        f"({type(error).__name__}). Once it is back, run the study again."
                    ) from error
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _request(
        self, path: str, body: dict[str, Any] | None = None, seconds: float = _PROMPTLY
    ) -> Any:
        """Raises OSError if the server is away, and SimulatorError if it objects."""
        url, method = f"{str(self.url).rstrip('/')}/{path}", "GET" if body is None else "POST"
        response = requests.request(method, url, json=body, timeout=(_PROMPTLY, seconds))
        if response.status_code in _AWAY:
            response.raise_for_status()
        try:
            answer = response.json()
        except ValueError:
            answer = {"error": response.text}
        if not response.ok or "error" in answer:
            raise sd.SimulatorError(
                f"The model gave an error: {answer.get('error', answer)!s:.500}"
            )
        return answer

    def _name(self) -> str:
        served = self._request("Info")["models"]
        name = served[0] if self.model is None and len(served) == 1 else self.model
        if name not in served:
            raise sd.InputError(f"{self.url} serves {served}. Give one of those as model.")
        return str(name)

    def _names(self, count: int) -> list[str]:
        if self.outputs is None:
            return ["y"] if count == 1 else [f"y{k + 1}" for k in range(count)]
        names = [self.outputs] if isinstance(self.outputs, str) else list(self.outputs)
        if len(set(names)) != count or len(names) != count:
            raise sd.InputError(f"outputs must be {count} different names, not {self.outputs!r}.")
        return names
