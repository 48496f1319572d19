# %% [markdown]
# # A step response, and the circuit that gave it
#
# A filter's voltage rings after its supply is switched on. The simulator returns that whole curve,
# on steps of the solver's own choosing. Here it is predicted, reduced to a number, and fitted to a
# measurement.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import seqdesign as sd


def simulate(ohms, farads):
    def rates(time, state):
        amps, volts = state
        return [(1 - ohms * amps - volts) / 1e-3, amps / farads]

    found = solve_ivp(rates, (0, 1.5e-3), [0, 0], rtol=1e-7, atol=1e-9)
    return {"volts": pd.Series(found.y[1], 1000 * found.t)}


space = sd.Space({"ohms": (8, 25), "farads": (2e-6, 5e-6)})

# %% [markdown]
# ## The whole curve
#
# `Surface` chooses runs for the curve, and `curves` predicts it with a 95% band.

# %%
study = sd.Study(space, sd.Surface("volts"), budget=20, seed=0).run(simulate)
print(study.estimate().summary)

found, true = study.curves([[10, 3e-6]]), simulate(10, 3e-6)["volts"]
error = np.abs(np.interp(true.index, found.axis, found.mean[0]) - true).max()
print(f"At a new point it is off by at most {error:.2g} V.")

# %% [markdown]
# ## A number from it
#
# A formula asks the same runs something new. Any goal could name it, as
# `sd.Contour(1.3, output="peak")` would.

# %%
study.formulas = {"peak": "max(volts)", "rise": "first_crossing(volts, 0.9)"}
print(study.predict([[10, 3e-6]])[["peak", "peak_sd", "rise", "rise_sd"]])
print(f"The solver gives a peak of {true.max():.4f}.")

# %% [markdown]
# ## Which circuit was measured?
#
# The measurement has its own times, and the real capacitor leaks a little, which the simulator does
# not know. The residuals show that, so the intervals widen. The error of the readings is not given,
# and is estimated. This needs the plugin `seqdesign-calibration`.

# %%
from seqdesign_calibration import Calibration  # noqa: E402

times, real = np.linspace(0.02, 1.4, 70), simulate(14, 3.5e-6)["volts"]
measured = np.interp(times, real.index, real) * (1 - 0.02 * times)
measured = pd.Series(np.random.default_rng(0).normal(measured, 0.005), times)

fitting = sd.Study(space, Calibration({"volts": (measured, None)}), seed=0)
fitting.tell(study.runs[["ohms", "farads"]].assign(volts=list(study.results("volts").values())))
answer = fitting.estimate()
print(answer.summary)

# %%
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
sd.report.plot_curves(study, left)
sd.report.plot_worst_curve(study, middle)
right.plot(measured, "k.", ms=3, label="measured")
right.plot(answer.predicted["volts"], label="best fit")
right.legend()
figure.supxlabel("milliseconds")
plt.show()
