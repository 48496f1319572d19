"""Check a criterion, in the first kind of study that it suits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models import SingleTaskGP

from seqdesign._errors import PluginError, quoted
from seqdesign.criteria import traits_of
from seqdesign.goals import (
    Contour,
    Desirability,
    Failure,
    Goal,
    Maximum,
    Minimum,
    MRobust,
    Quantile,
    Question,
    Region,
    Surface,
    VRobust,
)
from seqdesign.registry import load
from seqdesign.space import Integer, Space
from seqdesign.study import CriterionFactory, Study
from seqdesign.testing._checks import CheckError, Scorer, check, check_scorer, in_dtype, require

_SQUARE = Space({"a": (0, 1), "b": (0, 1)})
_TWO_FIDELITIES = Space({"a": (0, 1), "b": Integer(0, 1)})
# Every kind of goal, in each form that offers a criterion other arguments.
_SETTINGS: list[tuple[Space, Goal]] = [
    (_SQUARE, Contour(0.2, "y")),
    *((_SQUARE, goal("y")) for goal in (Minimum, Maximum, Surface)),
    *((_SQUARE, goal("y", constraints={"c": (None, 1.2)})) for goal in (Minimum, Maximum)),
    (_SQUARE, Desirability({"y": (2, -2), "c": (-1, 1, 3)})),
    (_SQUARE, Region({"y": (0, None), "c": (0.5, 1.5)})),
    (_SQUARE, Quantile(0.8, "y")),
    (_SQUARE, Failure(0.5, output="y")),
    (_SQUARE, Failure({"y": 0.5, "c": 1.5})),
    (_SQUARE, MRobust(["b"], max_variance=0.5, output="y")),
    (_SQUARE, VRobust(["b"], max_mean=0.5, output="y")),
    *((_TWO_FIDELITIES, goal("y", fidelity="b", costs=(1, 2))) for goal in (Minimum, Maximum)),
]
_OTHER_MODELS = {
    "a stock model": (
        SingleTaskGP,
        "Ask the model only for its posterior. Lookahead gives covariances for any model.",
    ),
    "an ensemble": (
        "bayesian-kriging",
        "Let the last batch dimension of X broadcast with the model's. Or set takes_batches = "
        "False on the class, and it will get the members' average as one model.",
    ),
}


def check_criterion(
    criterion: str | Callable[..., Any], *, gradients: bool = True, **options: Any
) -> None:
    """Raise a `CheckError` unless a class, or a registered name, keeps a criterion's contract.

    It is built as a study would build it, with ``options``, and checked for shapes, finite values
    at the runs, repeatability, batch dimensions, dtype and device, and ``gradients``. Then it must
    also score with BoTorch's ``SingleTaskGP``, and with an ensemble of models.
    """
    study, factory = _first_that_suits(criterion, options)
    runs = study.ask(study.initial)
    y = np.sin(9 * runs.a) * np.cos(5 * runs.b) + runs.a / 2
    study.tell(results := runs.assign(y=y, c=runs.a + np.sin(2 * runs.b)))
    evidence = study.evidence
    suppliers = factory.suppliers(evidence, evidence.X[:0], calls=1, progress=0.5)

    def build(dtype: torch.dtype) -> Scorer:
        built = factory.build(
            {name: _converting(supply, dtype) for name, supply in suppliers.items()}
        )
        require(isinstance(built, AcquisitionFunction), "It is not a BoTorch AcquisitionFunction.")
        return built

    X = evidence.emulator.tensor(study.space.domain.sample(6, evidence.rng())).unsqueeze(-2)
    check_scorer(factory.spec.label, build, X, evidence.emulator.tensor(evidence.X), gradients)
    if study.question.fidelities:  # The goal needs a model of its own.
        return
    for name, (model, cure) in _OTHER_MODELS.items():
        with check(factory.spec.label, name, cure):
            other = Study(study.space, study.goal, 100, 10, 0, model=model)
            other.tell(results.drop(columns="run"))
            scores = factory.build(factory.suppliers(other.evidence, evidence.X[:0], 1, 0.5))(X)
            require(scores.shape == X.shape[:1], f"Six points gave {tuple(scores.shape)}.")
            require(scores.isfinite().all(), "It is not finite.")


def _first_that_suits(
    criterion: str | Callable[..., Any], options: dict[str, Any]
) -> tuple[Study, CriterionFactory]:
    named = traits_of(
        load("criterion", criterion) if isinstance(criterion, str) else criterion
    ).goals
    settings = [(space, goal) for space, goal in _SETTINGS if named is None or goal.kind in named]
    if not settings:
        raise CheckError(
            f"It is for {quoted(named or ())}, and this check builds only seqdesign's own goals. "
            "Check a plugin's goal together with its criterion, by check_goal."
        )
    refusals = []
    for space, goal in settings:
        try:
            factory = CriterionFactory(
                goal.kind, Question(goal, space, False).plan, criterion, options
            )
        except PluginError as error:
            refusals.append(error)
        else:
            return Study(space, goal, 100, 10, 0), factory
    raise CheckError(f"No kind of study can build it. {refusals[0]}") from refusals[0]


def _converting(supply: Callable[[], Any], dtype: torch.dtype) -> Callable[[], Any]:
    return lambda: in_dtype(supply(), dtype)
