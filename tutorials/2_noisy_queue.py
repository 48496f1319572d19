# %% [markdown]
# # A noisy queue
#
# A clinic has two doctors, and promises that 19 patients in 20 are done within an hour. How many
# can it take in an hour, and keep that promise? The simulator is a discrete-event model in SimPy
# (`pip install simpy`). One run is one day, and gives the minutes that its 40th patient spends.

# %%
import matplotlib.pyplot as plt
import numpy as np
import simpy

import seqdesign as sd


def one_day(x, rng):
    [patients_an_hour] = x
    clock = simpy.Environment()
    doctors = simpy.Resource(clock, capacity=2)

    def visit():
        arrival = clock.now
        with doctors.request() as turn:
            yield turn
            yield clock.timeout(rng.gamma(2, 6))
        return clock.now - arrival

    def arrivals():
        for _ in range(40):
            yield clock.timeout(rng.exponential(60 / patients_an_hour))
            patient = clock.process(visit())
        return (yield patient)

    return {"minutes": clock.run(clock.process(arrivals()))}


# %% [markdown]
# The simulator draws from `rng` and nothing else, so the whole study repeats from its seed.
# `quantile=0.95` makes the contour one of single patients' times, not of their mean. With
# `noisy=True` the study finds out what kind of noise it has, and decides at each step between a new
# point and more runs at an old one.

# %%
space = sd.Space({"rate": (3, 10)})
goal = sd.Contour(60, quantile=0.95)
study = sd.Study(space, goal, budget=2000, seed=0, noisy=True).run(one_day)
answer = study.estimate()
print(answer.summary)
print(f"The noise is {study.outcome}. The promise holds up to {answer.points.rate.min():.1f}.")

# %% [markdown]
# The times are skewed, and their spread grows with the load. Most runs go where the percentile is
# near an hour.

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
sd.report.plot_contour(study, axes[0])
sd.report.plot_spread(study, axes[1])
sd.report.plot_replicates(study, axes[2])
plt.show()

# %% [markdown]
# `minutes` is the mean, and `minutes_sd` its error, which more runs would shrink.
# `minutes_noise_sd` is the spread of one run, which they would not.

# %%
print(study.predict([5, 8], quantiles=[0.5, 0.95]).T)

# %% [markdown]
# This simulator is quick, so the answer can be checked by brute force at the rate that was found.

# %%
rate, rng = answer.points.rate.min(), np.random.default_rng(1)
minutes = np.array([one_day([rate], rng)["minutes"] for _ in range(4000)])
print(f"At {rate:.1f} patients an hour, {np.mean(minutes <= 60):.1%} are done within an hour.")
