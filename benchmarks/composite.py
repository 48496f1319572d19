"""Formulas of outputs: modelled through the outputs or directly, beside BoTorch and a linear model.

The problems are in composite_cases.py. Each result is saved as it comes, and the tables are of the
latest that are saved, so a part can be run in pieces. The manual gets them once they are whole.
"""

import argparse
import json
import shutil
import time
import warnings
from dataclasses import replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import composite_peers
import numpy as np
import pandas as pd
from composite_cases import CASES, GROUPS, NEEDS, OPTIMA, SEEDS, Case
from harness import OPTIONS, ROOT, count, main, show, target
from page import markdown

OURS = {"default": None, "composite": True, "direct": False}
PEERS = {"botorch": composite_peers.botorch, "linear": composite_peers.linear}
HEADINGS = {
    "default": "default",
    "composite": "`composite=True`",
    "direct": "`composite=False`",
    "botorch": "BoTorch",
    "linear": "linear",
}
KEY = ["problem", "method", "seed"]
# The true optima are known to about this, so smaller errors count as equal.
RESOLVED = 1e-7

parser = argparse.ArgumentParser(add_help=False)
parser.add_argument("--problems", nargs="+", choices=CASES, default=CASES, help="to run")
parser.add_argument("--methods", nargs="+", choices=HEADINGS, default=HEADINGS, help="to run")
parser.add_argument("--seed", nargs="+", type=int, help="which, in place of the first few")
parser.add_argument("--resume", action="store_true", help="run only what is not saved")
parser.add_argument("--table", action="store_true", help="run nothing, and show what is saved")
parser.add_argument("--results", type=Path, default=ROOT / "bench-results" / "composite.jsonl")


def methods_for(problem: str) -> list[str]:
    """A `Region` has no formula, and composite qLogEI is for optima."""
    if problem == "region":
        return ["default"]
    return [method for method in HEADINGS if problem in OPTIMA or method != "botorch"]


def trial(case: Case, method: str, seed: int) -> dict[str, float]:
    """The error, and the CPU seconds up to the answer, without the simulator's."""
    in_simulator = []

    def simulate(x: np.ndarray) -> dict[str, Any]:
        start = time.process_time()
        outputs = case.simulate(x)
        in_simulator.append(time.process_time() - start)
        return outputs

    start = time.process_time()
    if method in OURS:
        study = case.study(seed, composite=OURS[method]).run(simulate, progress=False)
        answer = study.estimate()
    else:
        answer = PEERS[method](replace(case, simulate=simulate), seed)
    seconds = time.process_time() - start - sum(in_simulator)
    error = case.error(study, answer) if method in OURS else case.error_of(answer)
    return {"error": error, "seconds": seconds, "runs": len(in_simulator)}


def saved() -> pd.DataFrame:
    """The latest result of each problem, method and seed."""
    lines = OPTIONS.results.read_text().splitlines() if OPTIONS.results.exists() else []
    found = pd.DataFrame([*map(json.loads, lines)], columns=[*KEY, "error", "seconds"])
    return found.drop_duplicates(KEY, keep="last").set_index(KEY)


def run(problem: str, method: str, seed: int) -> None:
    """Make one trial, and save its result."""
    row = {"problem": problem, "method": method, "seed": seed}
    line = json.dumps(row | trial(CASES[problem](), method, seed))
    print(line, flush=True)
    OPTIONS.results.parent.mkdir(parents=True, exist_ok=True)
    with OPTIONS.results.open("a") as file:
        file.write(line + "\n")


def has_solver(problem: str) -> bool:
    solver = NEEDS.get(problem)
    if solver is None or shutil.which(solver) or find_spec(solver):
        return True
    print(f"skipped {problem}: {solver} is not installed")
    return False


def cell(problem: str, error: float, seconds: float) -> str:
    """A regret is in the formula's units, and any other error is a share."""
    shown = f"{error:.3g}" if problem in OPTIMA else f"{100 * error:.3g}%"
    if problem in OPTIMA and error <= RESOLVED:
        shown = f"under {RESOLVED:g}"
    return f"{shown} ({seconds:.{1 + (seconds < 0.1)}f} s)"


def compare(group: str) -> pd.DataFrame | None:
    """Run and show a group. If it is whole, returns the median errors by problem and method."""
    warnings.simplefilter("ignore")
    problems, seeds = [make.__name__ for make in GROUPS[group]], OPTIONS.seed or range(count(SEEDS))
    wanted = [key for name in problems for key in product([name], methods_for(name), seeds)]
    if OPTIONS.quick:
        token_run(problems)
        return None
    chosen = (
        [] if OPTIONS.table else [n for n in problems if n in OPTIONS.problems and has_solver(n)]
    )
    done = saved().index if OPTIONS.resume else ()
    for problem, method, seed in wanted:
        if problem in chosen and method in OPTIONS.methods and (problem, method, seed) not in done:
            run(problem, method, seed)

    found = saved().reindex(wanted).astype(float)
    medians = found.dropna().groupby(KEY[:2]).median()
    table = pd.DataFrame("", pd.Index(problems, name="problem"), list(HEADINGS.values()))
    for (problem, method), row in medians.iterrows():
        table.loc[problem, HEADINGS[method]] = cell(problem, row.error, row.seconds)
    missing = found.error.isna().sum()
    if missing or OPTIONS.seed:
        print(f"{markdown(table.reset_index())}Not judged. {missing} of {len(wanted)} are missing.")
        return None
    show(table)
    errors = medians.error.clip(lower=RESOLVED).unstack()
    target("worst ratio to the direct model", (errors.default / errors.direct).max(), high=1.2)
    return errors


def token_run(problems: list[str]) -> None:
    """Two problems that need no solver, with few runs. Nothing is saved."""
    for problem in sorted({"margins", "spill"}.intersection(problems)):
        case = replace(CASES[problem](), budget=8)
        for method in methods_for(problem):
            print(problem, method, trial(case, method, seed=0))


def reported(quick: bool) -> None:
    """Five problems on real solvers, which no default may be tuned on."""
    if (errors := compare("reported")) is not None:
        target("scrap after centring", errors.default["centring"], high=0.038)


def tuning(quick: bool) -> None:
    """Four problems on real solvers, for tuning."""
    if (errors := compare("tuning")) is not None:
        target("error of the filter's scrap", errors.default["scrap"], high=0.1)
        ratio = errors.default["amplifier"] / errors.direct["amplifier"]
        target("amplifier's error over the direct model's", ratio, high=0.2)


def closed_form(quick: bool) -> None:
    """The largest of four margins, a least-squares fit and a settling time."""
    if (errors := compare("closed-form")) is not None:
        ours = errors.default
        target("margins' error over the region's", ours["margins"] / ours["region"], high=2)
        target("spill's misfit", ours["spill"], high=1e-6)
        ratio = ours["settling"] / errors.direct["settling"]
        target("settling time's error over the direct model's", ratio, high=0.2)


if __name__ == "__main__":
    main({"reported": reported, "tuning": tuning, "closed-form": closed_form}, parser)
