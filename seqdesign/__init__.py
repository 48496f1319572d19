"""Sequential design of computer experiments.

State the inputs (`Space`), the question (a goal such as `Contour`) and a budget, and a `Study`
chooses each run. Names load on first use, so the command line starts without importing torch.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from seqdesign._errors import (
    InputError,
    PluginError,
    SeqDesignError,
    SeqDesignWarning,
    SimulatorError,
    StoreError,
)

if TYPE_CHECKING:
    from seqdesign import baselines, criteria, models, problems, report, simulators
    from seqdesign.designs import design
    from seqdesign.goals import Contour, Surface
    from seqdesign.space import Integer, Real, Space
    from seqdesign.study import Study

__version__ = "0.1.0"

__all__ = [
    "Contour",
    "InputError",
    "Integer",
    "PluginError",
    "Real",
    "SeqDesignError",
    "SeqDesignWarning",
    "SimulatorError",
    "Space",
    "StoreError",
    "Study",
    "Surface",
    "baselines",
    "criteria",
    "design",
    "models",
    "problems",
    "report",
    "simulators",
]

_HOMES = {
    "Contour": "goals",
    "Integer": "space",
    "Real": "space",
    "Space": "space",
    "Study": "study",
    "Surface": "goals",
    "design": "designs",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f"seqdesign.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"seqdesign.{name}")
    raise AttributeError(f"module 'seqdesign' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
