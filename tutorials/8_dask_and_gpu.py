# %% [markdown]
# # Batches on Dask and on a GPU
#
# This needs the `dask` extra. The simulator takes an uneven time, and reports when it ran.

# %%
import time

import matplotlib.pyplot as plt
import numpy as np
import torch
from distributed import Client, LocalCluster

import seqdesign as sd


def simulate(x, rng):
    start = time.time()
    time.sleep(rng.uniform(0.2, 1.2))
    return {"y": np.sin(5 * x).sum(), "start": start, "end": time.time()}


# %% [markdown]
# By default a free worker gets a new point at once. With `batch=4`, each batch waits for its
# slowest run, but the study repeats exactly from its seed. A client of any other cluster works in
# the same way, and `workers=4` needs no Dask at all.

# %%
space, goal = sd.Space({"a": (0, 1), "b": (0, 1)}), sd.Contour(0.5)
local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
with (
    LocalCluster(n_workers=1, threads_per_worker=4, processes=False, **local) as cluster,
    Client(cluster) as client,
):
    runs = {
        name: sd.Study(space, goal, 24, seed=0, batch=batch, workers=client).run(simulate).runs
        for name, batch in {"A new point at once": 1, "Batches of four": 4}.items()
    }

_, axes = plt.subplots(1, 2, figsize=(10, 4), sharex=True, layout="constrained")
for ax, (name, table) in zip(axes, runs.items(), strict=True):
    ax.barh(table.run, table.end - table.start, left=table.start - table.start.min())
    ax.set(title=name, xlabel="seconds", ylabel="run")
plt.show()

# %% [markdown]
# ## Many experiments in one pass
#
# A leading dimension holds independent experiments. They are fitted and scored together, on the
# device of their data. This page falls back to the CPU, which is the only place it has been run.

# %%
torch.manual_seed(0)
like = {"dtype": torch.float64, "device": "cuda" if torch.cuda.is_available() else "cpu"}
frequency = torch.linspace(2, 9, 64, **like).view(64, 1, 1)
X, points = torch.rand(64, 10, 2, **like), torch.rand(1024, 1, 1, 2, **like)


def f(X):
    return torch.sin(frequency * X).sum(-1, keepdim=True)


for _ in range(10):
    models = sd.models.Kriging(X, f(X)).fit()
    with torch.no_grad():
        scores = sd.criteria.LogContourEI(models, level=0.5)(points)  # 1024 points x 64 models
    X = torch.cat([X, points[scores.argmax(0), 0]], dim=1)

# %% [markdown]
# Each experiment now has 20 runs of its own. The wavier its function, the more it still gets wrong.

# %%
tested = points.view(1, -1, 2)
predicted = sd.models.Kriging(X, f(X)).fit().posterior(tested).mean
wrong = ((predicted > 0.5) != (f(tested) > 0.5)).double().mean((1, 2))

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(frequency.view(-1).cpu(), 100 * wrong.cpu(), "o")
ax.set(xlabel="frequency", ylabel="percent misclassified", title="64 experiments")
plt.show()

# %% [markdown]
# ## Many whole studies
#
# Given a device, a comparison runs the seeds of a plain study as one tensor program: the design,
# the fit, the criterion, the search and the error all have the seeds as a leading dimension.

# %%
how = {"budget": 15, "study_options": {"plain": True}, "checkpoints": 1, "device": like["device"]}
print(sd.bench.compare(["sur", "echard-u"], ["branin"], 16, **how))
