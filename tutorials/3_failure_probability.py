# %% [markdown]
# # A failure probability
#
# A bar fails when its load exceeds its strength. That happens about once in 3,000 times, so
# counting failures at random inputs would take 300,000 runs to measure it within 10%.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import seqdesign as sd

# Both are lognormal, with medians of 100 and 250. Their logs have spreads of 0.25 and 0.1.
space = sd.Space(
    {"load": stats.lognorm(0.25, scale=100), "strength": stats.lognorm(0.1, scale=250)}
)


def margin(x):
    load, strength = x
    return strength - load


study = sd.Study(space, sd.Failure(below=0), budget=20, seed=0).run(margin)
estimate = study.estimate()
print(estimate.summary)

# %% [markdown]
# The log of strength over load is normal, so this case has an exact answer.

# %%
exact = stats.norm.cdf(-np.log(250 / 100) / np.hypot(0.25, 0.1))
print(f"Exact {exact:.3e}; estimated {estimate.value:.3e}.")

# %% [markdown]
# The runs gather on the stretch of the limit where failure is most likely.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
sd.report.plot_contour(study, left)
sd.report.plot_convergence(study, right)
plt.show()

# %% [markdown]
# The reverse question is a quantile: which margin do 99% of the bars have? A new study can start
# from the runs that the first one made.

# %%
reverse = sd.Study(space, sd.Quantile(0.01), budget=28, seed=0)
reverse.tell(study.runs)
print(reverse.run(margin).estimate().summary)
