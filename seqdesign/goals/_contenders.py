"""How sure an answer is to be the best, and which points come nearest."""

import numpy as np
import pandas as pd

from seqdesign.goals._optimisation import HOPELESS, Optimisation, Ranking
from seqdesign.search import is_taken

_MOST_DRAWN = 500
_FEWEST_LISTED, _MOST_LISTED, _WORTH_LISTING = 5, 20, 0.005


class Contenders:
    """Joint draws of the objective at the answer, at the other points run, and at ``others``.

    Args:
        is_observed: Whether ``best`` holds results, and not predictions.

    Attributes:
        probability_best: For each point run, that it is feasible and ``within`` of the best.
        interval: The ends of a 95% interval for the best value that exists; none if there may be
            no such value.
    """

    def __init__(
        self, search: Optimisation, best: Ranking, others: np.ndarray, is_observed: bool
    ) -> None:
        rng, sign = search.evidence.rng(), search.sign
        ranked = np.append(0, 1 + search.most_promising(best, best.points[1:]))
        run = best.take(ranked[: max(_MOST_DRAWN // 3, _MOST_DRAWN - len(others))])
        others, own = others[search.most_promising(best, others)], slice(len(run.points))
        points = np.vstack([run.points, others])[:_MOST_DRAWN]
        values = search.objective.scale.from_model(search.draws(search.objective, points, rng))
        holds = np.ones(values.shape, dtype=bool)
        for limit in search.limits.intervals:
            holds &= limit.margin(search.draws(limit.quantity, points, rng)) >= 0
        if is_observed:
            values[:, own], holds[:, own] = run.values, run.is_feasible
        least = np.where(holds, sign * values, np.inf).min(axis=1, keepdims=True)
        found = sign * least[np.isfinite(least)]
        self.interval = np.quantile(found, [0.025, 0.975]).tolist() if len(found) else []
        is_best = holds & (sign * values <= least + search.within + 1e-12 * np.abs(least))
        if_feasible = is_best.sum(axis=0) / np.maximum(holds.sum(axis=0), 1)
        self.probability_best = if_feasible[own] * run.probability
        self._search, self._run, self._values = search, run, values

    def table(self) -> pd.DataFrame:
        """The answer, and then the points run that are likeliest to be best."""
        search, run, best = self._search, self._run, self.probability_best
        keys = search.sign * run.values[1:], run.probability[1:] < HOPELESS, -best[1:]
        count = np.clip((best[1:] >= _WORTH_LISTING).sum() + 1, _FEWEST_LISTED, _MOST_LISTED)
        rows = np.append(0, 1 + np.lexsort(keys))[:count]
        run, values = run.take(rows), self._values[:, rows]
        ends = np.quantile([values, values - values[:, :1]], [0.025, 0.975], axis=1)
        columns = {
            "runs": [int(is_taken(search.evidence.X, x[None]).sum()) for x in run.points],
            "mean": run.values,
            "lower": ends[0, 0],
            "upper": ends[1, 0],
            "difference": run.values - run.values[0],
            "difference_lower": ends[0, 1],
            "difference_upper": ends[1, 1],
            **({"probability_feasible": run.probability} if search.limits.intervals else {}),
            "probability_best": best[rows],
        }
        return pd.concat([search.evidence.space.table(run.points), pd.DataFrame(columns)], axis=1)
