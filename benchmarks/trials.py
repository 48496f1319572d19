"""One study of a problem, or the stock loop on it, scored; and a table of many."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import stock
import torch
from harness import show, timed
from pairs import pairs
from rough import Case, groups
from solvers import solvers

import seqdesign as sd

# A study is wrong if its interval misses the truth by more than the test points resolve.
RESOLVED, FEW = 5e-4, 4096


def cases(group: str) -> dict[str, Callable[[], Case]]:
    """Those of a group, such as ``rough-tune`` or ``pairs-report``, by name."""
    kind, _, half = group.partition("-")
    return (
        pairs(half) if kind == "pairs" else solvers(half) if kind == "solvers" else groups()[group]
    )


def ours(case: Case, seed: int) -> dict[str, Any]:
    """The error, the interval and the verdict of a default study."""
    study = sd.Study(case.space, case.goal, case.budget, seed=seed, **case.options)
    if case.repeats:
        twice = sd.design(case.space, case.repeats, seed=seed)
        study.enqueue(pd.concat([twice, twice]))
    found, seconds = timed(lambda: study.run(case.simulate, progress=False).estimate())
    return scored(case, study, found) | {"seconds": seconds}


def scored(case: Case, study: sd.Study, found: Any) -> dict[str, Any]:
    """How the answer ``found`` compares with the truth."""
    more = {}
    if case.points is None:
        error, (low, high) = (
            abs(found.value / case.truth - 1),
            np.divide(found.interval, case.truth),
        )
        truth, slack = 1.0, 0.01  # The references are known to about this.
    else:
        is_above, predicted = case.truth > case.goal.level, study.predict(case.points)
        has_result = np.isfinite(case.truth)
        error = np.mean(((predicted.y > case.goal.level) != is_above)[has_result])
        is_within = (predicted.y_lower <= case.truth) & (case.truth <= predicted.y_upper)
        is_safe = found.conservative().contains(case.points)
        more = {"pointwise": is_within[has_result].mean(), "safe": is_safe.mean()}
        more["held"] = bool(is_above[is_safe & has_result].all())
        (low, high), truth, slack = found.volume_interval, is_above.mean(), RESOLVED
        if len(is_above) <= FEW:  # The points' own error is taken out, by the prediction's at them.
            truth += found.volume - np.mean((predicted.y > case.goal.level) & has_result)
    return {
        "error": float(error),
        "covered": bool(low - slack <= truth <= high + slack),
        "width": float(high - low),
        "warned": bool(study.diagnostics().warning),
        **more,
        "said": f"{found.summary} {study.diagnostics().warning or ''} Truth: {truth:.4f}",
    }


def theirs(case: Case, seed: int, noisy: bool) -> dict[str, Any]:
    """The error of the stock loop on a contour, from the same start. It gives no interval."""
    space, level = case.space, case.goal.level
    study = sd.Study(space, case.goal, case.budget, seed=seed)
    start = space.to_unit(study.ask(study.initial)[list(space.names)])
    (model, _, _), seconds = timed(
        stock.loop,
        lambda x: case.simulate(space.from_unit(x)),
        start,
        case.budget,
        lambda model, _: stock.PlainContourEI(model, level),
        seed,
        None if space.candidates is None else space.to_unit(space.candidates),
        noisy,
    )
    with torch.no_grad():
        blocks = torch.tensor(space.to_unit(case.points)).split(512)
        mean = torch.cat([model.posterior(block).mean.view(-1) for block in blocks]).numpy()
    return {"error": float(np.mean((mean > level) != (case.truth > level))), "seconds": seconds}


def summed_up(found: pd.DataFrame) -> pd.DataFrame:
    """Show our studies by problem, beside whichever peer did best on each. Returns ours."""
    found = found.astype({"covered": float, "warned": float})
    own = found[found.who == "ours"].assign(silent=lambda t: (1 - t.covered) * (1 - t.warned))
    peers = found[found.who != "ours"].groupby(["problem", "who"]).error.mean()
    columns = {"error": "error", "covered": "covered", "width": "interval's width"}
    columns |= {"silent": "wrong and silent", "warned": "warned"}
    table = own.groupby("problem", sort=False)[[*columns]].mean().rename(columns=columns)
    if len(peers):
        table.insert(1, "stock's error", peers.groupby("problem").min())
    table.loc["**Mean**"] = table.mean()
    show(table, table.columns)
    return own
