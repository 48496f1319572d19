"""Which value does the output stay below with some probability, when the inputs are random?"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from seqdesign.goals._answer import rounded
from seqdesign.goals._goal import Scope
from seqdesign.goals._mean_tails import FULL, QuantileTail, Tail, tail_levels
from seqdesign.goals._plan import Plan
from seqdesign.goals._run_tails import RunQuantileTail
from seqdesign.goals._tails import TailEstimate, TailGoal
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Domain, Space


@dataclass(frozen=True)
class Quantile(TailGoal):
    """Find the value that the output stays below with probability ``p``, or with each of several.

    Inputs without a distribution are uniform.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
    """

    kind = "quantile"
    is_verified = True
    scope = Scope(is_averaged=False)
    _stored = ("p",)

    p: Any
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3

    @property
    def sides(self) -> list[tuple[int, float]]:
        """Each tail's sign, which is 1 for the upper one, and its share. :meta private:"""
        return [(1, 1 - p) if p >= 0.5 else (-1, p) for p in np.ravel(self.p).tolist()]

    def plan(self, space: Space, noisy: bool) -> Plan:
        target, (_, share) = Target(quantile=np.ravel(self.p)[0].item()), self.sides[0]
        plan = self._plan("percentile-ei", {self.output: target}, noisy)
        return replace(plan, reach=-ndtri(share) / 2)

    def _tails(self, evidence: Evidence) -> list[Tail]:
        domain, found = evidence.space.domain, list[Tail]()
        for sign, share in self.sides:
            guess = sign, float(np.quantile(evidence.y, 0.5 + 0.4 * sign))
            found.append(
                RunQuantileTail(evidence, domain, evidence.emulator, [guess], share)
                if self.of == "run"
                else QuantileTail(evidence, domain, sign, share)
            )
        return found

    def true_values(self, truth: Mapping[str, Any], domain: Domain) -> list[float]:
        f, rng = next(iter(truth.values())), np.random.default_rng(0)
        return [float(tail_levels(f, domain, s, p, 4 * FULL, rng)[1](p)) for s, p in self.sides]

    def _answer(self, part: int, evidence: Evidence) -> TailEstimate:
        value, interval = self.tails(evidence)[part].measure(FULL)
        at, low, high = (rounded(each, evidence, 5) for each in (value, *interval))
        summary = (
            f"{self._subject(evidence)} has its {np.ravel(self.p)[part]:g} quantile at {at} "
            f"(95% interval {low} to {high}), judging from {len(evidence.y)} runs."
        )
        return TailEstimate(evidence.output, value, interval, summary)
