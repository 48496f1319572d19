# %% [markdown]
# # A target region on a polygon
#
# A server with two queues is stable only for arrival rates inside a polygon. At which of them does
# each queue wait under 1, while the mean wait is over 0.5, so that the server is not oversized?

# %%
import matplotlib.pyplot as plt

import seqdesign as sd

space = sd.Space(
    {"rate1": (0.05, 3), "rate2": (0.05, 4)},
    constraints=["3*rate1 + rate2 <= 8.55", "rate1 + 2*rate2 <= 7.6"],
)
goal = sd.Region({"delay1": (None, 1), "delay2": (None, 1), "delay": (0.5, None)})

# %% [markdown]
# The simulator follows 100,000 jobs, and returns all three outputs by name. The study keeps to the
# polygon, and spends its runs on those stretches of the three contours that bound the region.
# The wait is tiny in one corner. We know that this simulator gives no wrong results, and say so, or
# the study might suspect that one.

# %%
queues = sd.problems.get("two-queue-region")
study = sd.Study(space, goal, budget=30, seed=0, rule_out=["glitches"]).run(queues)
region = study.estimate()
print(region.summary)

sd.report.plot_region(study)
plt.show()

# %% [markdown]
# Each point has a probability of being inside.

# %%
print(region.probability({"rate1": [0.5, 1.5, 2.2], "rate2": [0.5, 1.8, 1.8]}).round(3))

# %% [markdown]
# For a design that is fixed beforehand, `sd.design` covers the same polygon.

# %%
points = sd.design(space, 20, "minimax", seed=0)
sd.report.plot_pairs(space, points)
plt.show()
