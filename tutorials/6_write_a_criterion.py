# %% [markdown]
# # Writing and benchmarking a criterion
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
# A comparison gives every criterion the same starting designs. Four seeds keep this page quick. Use
# twenty or more, and several problems, before you believe a difference.

# %%
rivals = {"ours": WrongSide, "classic": "log-contour-ei", "default": "default"}
results = sd.bench.compare(rivals, ["branin"], seeds=4, workers=1)
print(results)

results.plot()
plt.show()

# %% [markdown]
# A class can be used as it is, as in `Study(..., criterion=WrongSide)`. To give it a name for study
# files and `seqdesign bench`, add this to your package's `pyproject.toml`:
#
# ```toml
# [project.entry-points."seqdesign.criteria"]
# wrong-side = "my_package:WrongSide"
# ```
