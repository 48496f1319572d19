"""Ranjan, Bingham and Michailidis (2008): contours by expected improvement."""

from dataclasses import asdict

import pandas as pd
from harness import show

import seqdesign as sd
from papers.tables import cells, over_seeds

# Tables 1 to 3: for each number of runs, the M2 and M3 of one Latin hypercube, then of each start.
PRINTED = {
    "bilinear": {
        20: ((0.0025, 0.0103), {5: (0.0022, 0.0056), 10: (0.0020, 0.0057), 15: (0.0024, 0.0073)}),
        25: ((0.0015, 0.0066), {5: (0.0012, 0.0031), 10: (0.0014, 0.0034), 15: (0.0013, 0.0035)}),
    },
    "goldstein-price": {
        35: (
            (0.1048, 0.4468),
            {
                5: (0.0560, 0.2336),
                10: (0.0157, 0.0572),
                15: (0.0149, 0.0574),
                20: (0.0162, 0.0607),
                25: (0.0196, 0.0785),
                30: (0.0371, 0.1540),
            },
        ),
        40: (
            (0.0514, 0.2303),
            {
                5: (0.0056, 0.0271),
                10: (0.0044, 0.0211),
                15: (0.0043, 0.0206),
                20: (0.0044, 0.0210),
                25: (0.0044, 0.0201),
                30: (0.0053, 0.0246),
            },
        ),
    },
    "levy": {
        60: ((0.4980, 0.9722), {15: (0.3958, 0.8712), 30: (0.3942, 0.8819), 45: (0.4508, 0.9405)}),
        80: ((0.4804, 0.9602), {15: (0.3352, 0.8397), 30: (0.3539, 0.8544), 45: (0.3872, 0.8620)}),
    },
}
THEIRS = {"criterion": "log-contour-ei", "start": "lhs", "kernel": "gaussian", "plain": True}


def trial(example: str, method: str, initial: int, sizes: list[int], seed: int) -> list[dict]:
    """One study, scored at each size. Levy's function has its last term unsquared, as printed."""
    problem = sd.problems.get(example, **({"squared": False} if example == "levy" else {}))
    options = {} if method == "default" else THEIRS
    study, rows = sd.Study(problem.space, problem.goal, sizes[0], initial, seed, **options), []
    for runs in sizes:
        study.budget = runs
        errors = asdict(study.run(problem, progress=False).score(problem))
        rows.append({"method": method, "runs": runs, "start": initial, **errors})
    return rows


def run(example: str, runs: int, quick: bool) -> None:
    """A contour from each size of start, and from one Latin hypercube."""
    one_shot, by_start = PRINTED[example][runs]
    printed = {runs: one_shot} if quick else {**by_start, runs: one_shot}
    cases = [(example, m, start, [runs]) for m in ("their method", "default") for start in printed]
    rows = over_seeds(trial, cases, seeds=4)
    table = pd.DataFrame(printed, ["M2, printed", "M3, printed"]).T.rename_axis("start")
    for measure in ("m2", "m3"):
        table = table.join(cells(rows, ["start"], measure).add_prefix(f"{measure.upper()}, "))
    show(table[sorted(table, key=lambda column: column[:2])])
