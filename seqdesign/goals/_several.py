"""A plan that stands for several others, and hands each step to one of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from seqdesign.goals._plan import Plan
from seqdesign.quantities import Evidence

_HOOKS = ("integration", "shortlist", "blind_spots")


def handed_on(plans: Sequence[Plan], turn: Callable[[Evidence], tuple[Plan, Evidence]]) -> Plan:
    """The first of ``plans``, with the levels of them all. ``turn`` gives each step's own."""

    def argument(name: str, evidence: Evidence) -> Any:
        plan, own = evidence.once(turn)
        return plan.arguments[name](own)

    def hook(name: str, evidence: Evidence, *others: Any) -> Any:
        plan, own = evidence.once(turn)
        return getattr(plan, name)(own, *others)

    first = plans[0]
    outputs = {
        name: replace(own, levels=sorted({v for plan in plans for v in plan.outputs[name].levels}))
        for name, own in first.outputs.items()
    }
    arguments = {name: partial(argument, name) for name in first.arguments}
    hooks: dict[str, Any] = {name: partial(hook, name) for name in _HOOKS if getattr(first, name)}
    return replace(first, outputs=outputs, arguments=arguments, **hooks)
