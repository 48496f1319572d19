"""Run a group of problems, and print a line of JSON for each study.

    python benchmarks/trials.py GROUP FIRST_SEED SEEDS [stock | noisy-stock]

It uses only what every release offers, so that ``trust.py`` can run it on another commit.
"""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import stock
import torch
from harness import one_thread, timed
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


if __name__ == "__main__":
    one_thread()
    warnings.simplefilter("ignore")
    group, first, count, *peer = sys.argv[1:]
    for name, make in cases(group).items():
        case = make()
        for seed in range(int(first), int(first) + int(count)):
            row = theirs(case, seed, peer != ["stock"]) if peer else ours(case, seed)
            print(json.dumps({"problem": name, "seed": seed, **row}), flush=True)
