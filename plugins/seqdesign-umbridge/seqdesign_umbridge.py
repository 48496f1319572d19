"""A model served over UM-Bridge, as a simulator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import umbridge

import seqdesign as sd

__all__ = ["UMBridge"]


@dataclass(frozen=True)
class UMBridge:
    """Run a model on a UM-Bridge server. Nothing is asked of it until a study runs.

    Args:
        url: The server, such as ``"http://localhost:4242"``.
        model: Its name, if the server has several.
        outputs: Names for its outputs. By default ``y``, or ``y1``, ``y2`` and so on.
        config: Passed to the model with every request.
        gradient: Whether to ask for the first output's gradient too.
    """

    url: str
    model: str | None = None
    outputs: Sequence[str] | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    gradient: bool = False

    def bind(self, space: sd.Space) -> Callable[[np.ndarray], Any]:
        """Check the model against the space, and return the function that runs it."""
        config = dict(self.config)
        try:
            model = self._connect()
            sizes, out_sizes = model.get_input_sizes(config), model.get_output_sizes(config)
        except sd.InputError:
            raise
        except (OSError, ValueError, LookupError, RuntimeWarning) as error:
            raise sd.InputError(
                f"No UM-Bridge model answers at {self.url} ({type(error).__name__}). "
                "Check that the server is running, and the address and config."
            ) from error
        if sum(sizes) != len(space.names):
            raise sd.InputError(
                f'"{model.name}" takes {sum(sizes)} inputs, and the study has {len(space.names)}.'
            )
        if self.gradient and not model.supports_gradient():
            raise sd.InputError(f'The model "{model.name}" has no gradient. Leave gradient out.')
        names, first = self._names(sum(out_sizes)), [1.0] + [0.0] * (out_sizes[0] - 1)

        def simulate(x: np.ndarray) -> Any:
            vectors = [part.tolist() for part in np.split(x, np.cumsum(sizes)[:-1])]
            result = dict(zip(names, chain(*model(vectors, config)), strict=True))
            if self.gradient:
                parts = (model.gradient(0, k, vectors, first, config) for k in range(len(sizes)))
                slopes = zip(space.inputs, chain(*parts), strict=True)
                return result | {f"d{names[0]}/d{name}": slope for name, slope in slopes}
            return result["y"] if names == ["y"] else result

        return simulate

    def _connect(self) -> Any:
        url = str(self.url).rstrip("/")
        served = umbridge.supported_models(url)
        name = served[0] if self.model is None and len(served) == 1 else self.model
        if name not in served:
            raise sd.InputError(f"{url} serves {served}. Give one of those as model.")
        return umbridge.HTTPModel(url, name)

    def _names(self, count: int) -> list[str]:
        if self.outputs is None:
            return ["y"] if count == 1 else [f"y{k + 1}" for k in range(count)]
        names = [self.outputs] if isinstance(self.outputs, str) else list(self.outputs)
        if len(set(names)) != count or len(names) != count:
            raise sd.InputError(f"outputs must be {count} different names, not {self.outputs!r}.")
        return names
