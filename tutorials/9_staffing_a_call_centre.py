# %% [markdown]
# # Staffing a call centre
#
# A call centre promises to answer four calls in five within 20 seconds, and wants to keep that
# promise on nine days in ten. Experts are quicker than trainees, and cost more. What is the
# cheapest team? The simulator is a SimPy model (`pip install simpy`), and one run is a day.

# %%
import matplotlib.pyplot as plt
import numpy as np
import simpy

import seqdesign as sd


def one_day(experts, trainees, rng):
    # Every call is drawn beforehand, so one stream is the same day for any team.
    calls = rng.poisson(400 * rng.lognormal(0, 0.06))
    arrivals, minutes = np.sort(rng.uniform(0, 240, calls)), rng.gamma(2, 2, calls)
    clock, waits = simpy.Environment(), []
    agents = simpy.PriorityStore(clock)
    for slowness in [1.0] * int(experts) + [1.6] * int(trainees):
        agents.put(slowness)

    def call(arrival, length):
        yield clock.timeout(arrival)
        slowness = yield agents.get()
        waits.append(clock.now - arrival)
        yield clock.timeout(slowness * length)
        agents.put(slowness)

    for arrival, length in zip(arrivals, minutes, strict=True):
        clock.process(call(arrival, length))
    clock.run()
    return {"late": np.mean(np.array(waits) > 1 / 3)}


# %% [markdown]
# The wages are a formula, so they need no runs. The `Limit` is on single days, not on the
# average day. With `common_streams=True`, teams are compared on the same days.

# %%
space = sd.Space({"experts": sd.Integer(4, 12), "trainees": sd.Integer(0, 8)})
goal = sd.Minimum("wages", constraints={"late": sd.Limit(high=0.2, probability=0.9)})
wages = {"wages": "140 * experts + 85 * trainees"}
study = sd.Study(space, goal, budget=600, seed=0, formulas=wages, common_streams=True)
answer = study.run(one_day).estimate()
print(answer.summary)

# %% [markdown]
# The answer is the cheapest team that is 95% sure to keep the promise. A cheaper one may keep it
# too, and the contenders say how likely that is. Most of the runs have gone to such teams.

# %%
columns = ["experts", "trainees", "runs", "mean", "probability_feasible", "probability_best"]
print(answer.contenders[columns].round(3))

teams = study.runs.groupby(["experts", "trainees"]).size().reset_index(name="runs")
_, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
ax.scatter(teams.experts, teams.trainees, s=5 * teams.runs, alpha=0.6, label="runs, by area")
ax.plot(*answer.point.values(), "r*", markersize=14, label="the answer")
ax.set(xlabel="experts", ylabel="trainees")
ax.legend()
plt.show()

# %% [markdown]
# This simulator is quick, so the answer can be checked by brute force.

# %%
rng = np.random.default_rng(1)
late = np.array([one_day(**answer.point, rng=rng)["late"] for _ in range(500)])
print(f"That team keeps the promise on {np.mean(late <= 0.2):.0%} of 500 new days.")
