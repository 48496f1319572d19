"""Rerun the papers' experiments, and write their tables beside ours.

Each cell is a mean over the seeds 0, 1, ... with its standard error, or a median where the paper
gives medians. "Their method" is the paper's criterion, start and model, in a plain study.
"""

from harness import main
from papers import chen_zhou, chuang_hung, ranjan

if __name__ == "__main__":
    main({"ranjan": ranjan.run, "chuang-hung": chuang_hung.run, "chen-zhou": chen_zhou.run})
