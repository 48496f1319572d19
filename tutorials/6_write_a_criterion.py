# %% [markdown]
# # From a new criterion to a paper's figure
#
# Here is an idea to test: run where the model is likeliest to be on the wrong side of the level,
# weighted by some power of its doubt. A criterion is a BoTorch class. Its constructor names what it
# needs from the study, here `model` and `level`; any other argument is an option.

# %%
import matplotlib.pyplot as plt
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.utils.transforms import t_batch_mode_transform

import seqdesign as sd


class WrongSide(AnalyticAcquisitionFunction):
    """The log of ``P(wrong side) * sd^power``."""

    def __init__(self, model, level, power=1.0):
        super().__init__(model)
        self.level, self.power = level, power

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X):
        mean, std = sd.criteria.marginals(self.model, X)
        return torch.special.log_ndtr(-(mean - self.level).abs() / std) + self.power * std.log()


# %% [markdown]
# One call checks its shapes, gradients, devices, and values at the runs themselves.

# %%
sd.testing.check_criterion(WrongSide, power=2)

# %% [markdown]
# ## One study
#
# A usual study also chooses its model, and spends some runs on checks. With `plain=True` it does
# only what is named, so the result is the criterion's own. `steps` shows what chose each run.

# %%
method = {"plain": True, "kernel": "matern52", "initial": 14, "budget": 30}
problem = sd.problems.get("goldstein-price")
study = sd.Study(problem.space, problem.goal, seed=0, criterion=WrongSide, **method).run(problem)
print(study.steps[12:17])

# %% [markdown]
# ## 256 seeds
#
# For each seed, every strategy gets the same starting design. In lockstep the seeds run as one
# tensor program, and most of the few minutes go to scoring. A strategy may have options of its own,
# so we also ask what it costs to choose the runs four at a time.

# %%
strategies = {
    "contour EI": "log-contour-ei",
    "ours": WrongSide,
    "ours, in fours": {"criterion": WrongSide, "batch": 4},
}
results = sd.bench.compare(
    strategies,
    ["goldstein-price"],
    256,
    study_options=method,
    lockstep=True,
    checkpoints=5,
    folder="paper",
)
print(results)

ax = results.plot()
ax.figure.savefig("paper/figure.pdf", bbox_inches="tight")
plt.show()

# %% [markdown]
# The bands are for the medians. The sharper question is how two strategies differ on the same
# seed. A `ratio` below 1 is a smaller error than the first strategy's, and `lower` and `upper` are
# its 95% interval.

# %%
print(results.paired().to_string(index=False, float_format="{:.3g}".format))

# %% [markdown]
# The folder `paper` now has every trial, both tables, and a record of the versions and options.
# Asking for more seeds runs only the new ones. One problem proves little, so try several before
# you believe a difference. Your own function is a problem in one line:
# `sd.problems.Problem({"a": (0, 1), "b": (0, 1)}, sd.Contour(0.5), lambda a, b: a * b)`.
#
# To give the class a name for study files and `seqdesign bench`, add this to your package's
# `pyproject.toml`:
#
# ```toml
# [project.entry-points."seqdesign.criteria"]
# wrong-side = "my_package:WrongSide"
# ```
