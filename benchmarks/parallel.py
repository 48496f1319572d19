"""Kills, busy workers, batches of runs, and batches of models."""

import multiprocessing
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from harness import main, target, timed

import seqdesign as sd

BRANIN = sd.problems.get("branin")
GOLDSTEIN_PRICE = sd.problems.get("goldstein-price")


def logged_study(folder: Path, workers: int) -> sd.Study:
    """Run or resume a study whose simulator writes down each call."""

    def simulate(x: np.ndarray) -> float:
        with (folder / "calls").open("a") as log:
            print(repr(x[0].item()), repr(x[1].item()), file=log)
        time.sleep(0.01)
        return float(np.sin(x).sum() + x[0] / 4)

    return stored(folder).run(simulate, progress=False, workers=workers)


def stored(folder: Path) -> sd.Study:
    return sd.Study(BRANIN.space, sd.Contour(1), 200, 10, seed=0, path=folder / "s.db")


def kills(quick: bool) -> None:
    """Kill a study at random moments, resuming each time: 50 serial, and 50 with three workers."""
    rng, fork = np.random.default_rng(0), multiprocessing.get_context("fork")
    with TemporaryDirectory() as folder:
        unbroken = None if quick else logged_study(Path(folder), 1).runs
    for workers in (1,) if quick else (1, 3):
        lost = doubled = cut_off = 0
        with TemporaryDirectory() as name:
            folder, done, seen = Path(name), set[tuple[float, ...]](), 0
            (folder / "calls").touch()
            for _ in range(2 if quick else 50):
                size = (folder / "calls").stat().st_size
                (process := fork.Process(target=logged_study, args=(folder, workers))).start()
                while process.is_alive() and (folder / "calls").stat().st_size == size:
                    time.sleep(0.001)
                time.sleep(rng.uniform(0, 0.1))
                process.kill()
                process.join()
                time.sleep(0.1 * (workers > 1))  # For the workers to notice.
                lines = (folder / "calls").read_text().splitlines()
                calls, seen = [tuple(map(float, line.split())) for line in lines[seen:]], len(lines)
                runs = stored(folder).runs.query("status == 'done'")
                now = set(zip(runs.x1, runs.x2, strict=True))
                doubled += len(done.intersection(calls)) + len(runs) - len(now)
                lost += len(done - now) + max(len(set(calls) - now) - workers, 0)
                done, cut_off = now, cut_off + (process.exitcode != 0)
            runs = None if quick else logged_study(folder, workers).runs
        print(f"{workers} at a time: {cut_off} kills")
        target(f"runs lost or doubled, with {workers} at a time", lost + doubled, high=0)
        if workers == 1 and runs is not None:
            target(
                "the serial study ends as an unbroken one (1 is yes)", runs.equals(unbroken), low=1
            )


def busy(quick: bool) -> None:
    """Eight workers on a simulator that sleeps 1 to 3 s; 160 runs."""
    scale, workers = (0.01, 2) if quick else (1, 8)

    def simulate(x: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
        start = time.time()
        time.sleep(scale * rng.uniform(1, 3))
        return {"y": np.sin(x).sum() + x[0] / 4, "start": start, "end": time.time()}

    with TemporaryDirectory() as folder:
        path, budget = os.path.join(folder, "s.db"), 8 if quick else 160
        study = sd.Study(BRANIN.space, sd.Contour(1), budget, seed=0, path=path, workers=workers)
        runs = study.run(simulate, progress=False).runs
    # From when every worker has started until the last run has been handed out.
    first, last = runs.start.nsmallest(workers).max(), runs.start.max()
    worked = (runs.end.clip(first, last) - runs.start.clip(first, last)).sum()
    target("share of the time busy", worked / (workers * (last - first)), low=0.85)


def batches(quick: bool) -> None:
    """Goldstein-Price from 16 + 24 runs, singly and four at a time; mean M2 of 100 seeds."""

    def m2(**options: object) -> float:
        problem, budget = GOLDSTEIN_PRICE, 20 if quick else 40
        studies = [
            sd.Study(problem.space, problem.goal, budget, 16, seed, **options).run(problem, False)
            for seed in range(1 if quick else 100)
        ]
        errors = [study.score(problem).m2 for study in studies]
        spread = np.std(errors) / np.sqrt(len(errors))
        print(f"{options}: {np.mean(errors):.2g} ± {spread:.1g}, median {np.median(errors):.2g}")
        return float(np.mean(errors))

    target("M2 of batches over that of single steps", m2(batch=4) / m2(batch=1), high=1.5)


def models(quick: bool) -> None:
    """Fit 64 models of 30 runs in two inputs, and score 256 points for each; best of three."""
    rng = np.random.default_rng(0)
    X, points = torch.tensor(rng.random((64, 30, 2))), torch.tensor(rng.random((256, 1, 2)))
    Y = torch.sin(torch.tensor(rng.uniform(2, 8, (64, 1, 2))) * X).sum(-1, keepdim=True)

    def score(X: torch.Tensor, Y: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
        criterion = sd.criteria.LogContourEI(sd.models.Kriging(X, Y).fit(), 0.5)
        with torch.no_grad():
            return criterion(points)

    together, in_turn = [], []
    for _ in range(1 if quick else 3):
        together.append(timed(score, X, Y, points.unsqueeze(1))[1])
        in_turn.append(timed(lambda: [score(*one, points) for one in zip(X, Y, strict=True)])[1])
    print(f"{min(together):.3f} s together, {min(in_turn):.3f} s in turn")
    target("times faster than a loop", min(in_turn) / min(together), low=5)


if __name__ == "__main__":
    main({"kills": kills, "busy": busy, "batches": batches, "models": models})
