"""Which studies have the fixed form that lockstep needs."""

from collections.abc import Iterator

from seqdesign._errors import SeqDesignError
from seqdesign.bench._lockstep._questions import BATCHED_GOALS, RAREST_TAIL
from seqdesign.goals import Quantile
from seqdesign.models import Kriging, StochasticKriging
from seqdesign.selection import ModelConfig
from seqdesign.study import CriterionFactory, Settings

_OF_THE_GOAL = (
    "quantile",
    "constraints",
    "min_improvement",
    "min_change",
    "accuracy",
    "within",
)


class NotInLockstep(SeqDesignError):
    """A study has to run its seeds in turn, for the reason in the message."""


def obstacles(settings: Settings, criterion: CriterionFactory, model: ModelConfig) -> Iterator[str]:
    """The reasons why a study cannot run in lockstep that can be seen without trying."""
    goal, domain, search = settings.goal, settings.space.domain, settings.search or {}
    if not settings.plain:
        yield "the study is not plain (set plain=True)"
    if type(goal) not in BATCHED_GOALS:
        yield f'the goal is "{goal.kind}"'
    yield from (f"the goal has {name}" for name in _OF_THE_GOAL if getattr(goal, name, None))
    if isinstance(goal, Quantile) and goal.of == "run":
        yield "the goal is about single runs"
    if settings.formulas.keys() & settings.plan.outputs.keys():
        yield "the goal is about a formula"
    if settings.question.views:
        yield "it has a fidelity, an environment or scatter"
    if isinstance(goal, Quantile) and isinstance(goal.p, tuple):
        yield "the goal has several quantiles"
    elif isinstance(goal, Quantile) and min(goal.p, 1 - goal.p) < RAREST_TAIL:
        yield f"the quantile leaves a tail below {RAREST_TAIL:g}"
    if settings.common_streams:
        yield "it has common streams"
    if domain.categories:
        yield "the space has categories"
    if domain.listed is None and (domain.constraints is not None or domain.is_integer.any()):
        yield "the space has constraints or whole numbers, and no list of its points"
    if not settings.noisy and settings.budget > domain.size:
        yield "the budget is more than the space has points"
    if model.draws or model.kind is not (StochasticKriging if settings.noisy else Kriging):
        yield f"the {model.label} is not the usual one"
    if "trend_prior" in model.options or (
        settings.noisy and model.options.get("estimation") == "pooled"
    ):
        yield "the model has a prior"
    if settings.known.says_more or settings.timeout:
        yield "it has output_bounds, missing, an outcome or a timeout"
    if not criterion.traits.takes_batches:
        yield f"the {criterion.spec.label} takes one model at a time"
    if criterion.traits.is_joint and settings.batch > 1 and settings.noisy:
        yield "a joint criterion has to weigh replicates"
    others = {*search, *(search.get("options") or ())}
    if others - {"num_restarts", "raw_samples", "options", "maxiter"}:
        yield "of optimizer_options, it takes only num_restarts, raw_samples and maxiter"
