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
    from seqdesign import (
        baselines,
        bench,
        criteria,
        designs,
        goals,
        models,
        problems,
        report,
        simulators,
        testing,
    )
    from seqdesign.designs import design
    from seqdesign.goals import (
        Contour,
        Desirability,
        Failure,
        Goal,
        Limit,
        Maximum,
        Minimum,
        MRobust,
        Quantile,
        Region,
        Surface,
        VRobust,
        Yield,
    )
    from seqdesign.regressor import Regressor
    from seqdesign.space import Choice, Fidelity, Integer, Real, Space, distribution
    from seqdesign.study import Study

__version__ = "0.1.0"

__all__ = [
    "Choice",
    "Contour",
    "Desirability",
    "Failure",
    "Fidelity",
    "Goal",
    "InputError",
    "Integer",
    "Limit",
    "MRobust",
    "Maximum",
    "Minimum",
    "PluginError",
    "Quantile",
    "Real",
    "Region",
    "Regressor",
    "SeqDesignError",
    "SeqDesignWarning",
    "SimulatorError",
    "Space",
    "StoreError",
    "Study",
    "Surface",
    "VRobust",
    "Yield",
    "baselines",
    "bench",
    "criteria",
    "design",
    "designs",
    "distribution",
    "goals",
    "models",
    "problems",
    "report",
    "simulators",
    "testing",
]

# Any other class is a goal, and any other name a module.
_HOMES = {
    "Choice": "space",
    "Fidelity": "space",
    "Integer": "space",
    "Real": "space",
    "Regressor": "regressor",
    "Space": "space",
    "Study": "study",
    "design": "designs",
    "distribution": "space",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'seqdesign' has no attribute {name!r}")
    if name.islower() and name not in _HOMES:
        return _import_module(f"seqdesign.{name}")
    return getattr(_import_module(f"seqdesign.{_HOMES.get(name, 'goals')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
