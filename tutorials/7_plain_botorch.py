# %% [markdown]
# # Our parts in a plain BoTorch loop
#
# The models and criteria need no `Study`. They take tensors, and mix with BoTorch's own.

# %%
import matplotlib.pyplot as plt
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.sampling import draw_sobol_samples
from gpytorch.mlls import ExactMarginalLogLikelihood

from seqdesign.criteria import LogContourEI, qIMSE
from seqdesign.models import Kriging

torch.manual_seed(0)
bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)


def f(X):
    return torch.sin(6 * X[..., :1]) + torch.cos(5 * X[..., 1:]) * (1 + X[..., :1])


# %% [markdown]
# Our model and our criterion, with BoTorch's optimiser. Its default tolerance is finer than the
# rounding in a nearly exact model's variance, and would make it warn and retry now and then.

# %%
X = draw_sobol_samples(bounds, 10, 1, seed=0).squeeze(1)
for _ in range(15):
    criterion = LogContourEI(Kriging(X, f(X)).fit(), level=0.5)
    x, _ = optimize_acqf(
        criterion, bounds, q=1, num_restarts=4, raw_samples=256, options={"factr": 1e10}
    )
    X = torch.cat([X, x])

# %% [markdown]
# Our criterion on BoTorch's model. `qIMSE` chooses four points together, to lower the variance over
# the whole square.

# %%
stock = SingleTaskGP(X, f(X))
fit_gpytorch_mll(ExactMarginalLogLikelihood(stock.likelihood, stock))
everywhere = draw_sobol_samples(bounds, 128, 1, seed=1).squeeze(1)
batch, _ = optimize_acqf(qIMSE(stock, everywhere), bounds, q=4, num_restarts=4, raw_samples=64)

# %% [markdown]
# `posterior` is BoTorch's, in the units of the outputs.

# %%
axis = torch.linspace(0, 1, 80, dtype=torch.float64)
grid = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=-1)
mean = Kriging(X, f(X)).fit().posterior(grid).mean

_, ax = plt.subplots(figsize=(6, 5), layout="constrained")
ax.contour(axis, axis, f(grid)[..., 0], [0.5], colors="lightgrey", linewidths=5)
ax.contour(axis, axis, mean[..., 0], [0.5], colors="crimson")
ax.plot(*X.T, "ko", label="runs", clip_on=False)
ax.plot(*batch.T, "C0s", label="the qIMSE batch", clip_on=False)
ax.set(title="The estimated contour, over the true one in grey", xlabel="x1", ylabel="x2")
ax.legend()
plt.show()
