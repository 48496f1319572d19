"""Rerun the papers' experiments, and set their figures beside ours.

Each cell is a mean over the seeds 0, 1, ... with its standard error, or a median where the paper
gives medians. "Their method" is the paper's criterion, start and model, in a plain study.
"""

from functools import partial, update_wrapper

from harness import main
from papers import chen_zhou, chuang_hung, ranjan

PARTS = {
    "ranjan": partial(ranjan.run, "goldstein-price", 40),
    "ranjan-bilinear": partial(ranjan.run, "bilinear", 25),
    "ranjan-levy": partial(ranjan.run, "levy", 80),
    "chuang-hung": partial(chuang_hung.run, "goldstein-price"),
    "chuang-hung-queue": partial(chuang_hung.run, "two-queue"),
    "chen-zhou": partial(chen_zhou.curves, 500),
    "chen-zhou-5000": partial(chen_zhou.curves, 5000),
    "chen-zhou-simulations": partial(chen_zhou.simulations),
}

if __name__ == "__main__":
    main({name: update_wrapper(part, part.func) for name, part in PARTS.items()})
