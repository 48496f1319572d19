# %% [markdown]
# # A noisy queue
#
# The mean length of an M/M/1 queue grows without bound as its load nears one, and the noise of a
# simulation grows faster still. Runs spread evenly are mostly wasted on the quiet end.

# %%
import matplotlib.pyplot as plt

import seqdesign as sd

queue = sd.problems.get("mm1")
study = sd.Study(queue.space, sd.Surface(), budget=400, seed=0, noisy=True).run(queue)
print(study.estimate().summary)

# %% [markdown]
# With `noisy=True` the study models the noise as well as the mean, and decides at each step between
# a new point and more runs at an old one.

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
sd.report.plot_surface(study, axes[0])
sd.report.plot_noise(study, axes[1])
sd.report.plot_replicates(study, axes[2])
plt.show()

# %% [markdown]
# `y_sd` is the error of the mean, which more runs would shrink. `y_noise_sd` is the spread of one
# run, which they would not. The true means are 1 and 5.67.

# %%
print(study.predict([0.5, 0.85]))

# %% [markdown]
# Here is the same budget on an even grid, with the same model. One seed is only an example; the
# benchmarks repeat this over many.

# %%
even = sd.baselines.equal_allocation(queue.space, queue, budget=400, points=20, seed=0)
print(f"RMSE {study.score(queue).rmse:.3f}, against {even.score(queue).rmse:.3f} on a grid.")

# %% [markdown]
# Your own noisy simulator should take an `rng` parameter and draw from nothing else. Then the whole
# study repeats from its seed.
