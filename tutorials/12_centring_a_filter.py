# %% [markdown]
# # Centring a filter
#
# A tenth-order low-pass filter has 30 parts, each with a tolerance, and four specifications. Five
# of its capacitors were rounded to stock values, and about one board in nine is now scrap. Which
# values should be ordered instead? The solver is ngspice, which you need to install first.

# %%
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import signal

import seqdesign as sd

# Five Sallen-Key stages give a Chebyshev response, with 0.1 dB of ripple up to 1 kHz.
poles = signal.cheby1(10, 0.1, 2e3 * np.pi, analog=True, output="zpk")[1]
ROUNDING, PARTS = [1.015, 0.985, 1.01, 0.99, 1.015], {}
for k, pole in enumerate(sorted(poles[poles.imag > 0], key=abs), 1):
    damping, farads = -pole.real / abs(pole), 1 / (1e4 * abs(pole))
    ratio = (damping + np.sqrt(damping**2 + 0.2)) / 2
    PARTS |= {f"ra{k}": 1e4, f"rb{k}": 1e4, f"rf{k}": 1e3, f"rg{k}": 1e4}
    PARTS |= {f"ca{k}": farads / ratio, f"cb{k}": farads * ratio * ROUNDING[k - 1]}

NODES = {"ra": "n{j} a{k}", "rb": "a{k} b{k}", "rf": "n{k} m{k}", "rg": "m{k} 0"}
NODES |= {"ca": "a{k} n{k}", "cb": "b{k} 0"}


def solve(x, workdir):
    lines = ["filter", "v1 n0 0 ac 1", *(f"e{k} n{k} 0 b{k} m{k} 1e9" for k in range(1, 6))]
    for name, value in zip(PARTS, x, strict=True):
        stage = int(name[2])
        lines += [f"{name} {NODES[name[:2]].format(j=stage - 1, k=stage)} {value:.12g}"]
    lines += [".control", "set numdgt=12", "ac lin 130 10 1300", "wrdata db.txt vdb(n5)", "quit"]
    (workdir / "filter.cir").write_text("\n".join([*lines, ".endc", ".end"]))
    subprocess.run(["ngspice", "-b", "filter.cir"], cwd=workdir, check=True, capture_output=True)
    hertz, decibels = np.loadtxt(workdir / "db.txt").T
    response = pd.Series(decibels, hertz.round())
    return {"passband": response.loc[:900], "skirt": response.loc[910:]}


# %% [markdown]
# ## The question
#
# A tolerance is three standard deviations: 1% for a resistor and 2% for a capacitor. The five
# capacitors may each be moved by 3%, and are then built with that `scatter`. The other 25 parts
# have distributions, so `Yield` leaves them to chance.
#
# The simulator returns the response itself, and the specifications are formulas of it. The ripple
# has kinks, but the response is nearly linear in the parts, and the study models that instead.

# %%
SPREAD = {name: (0.02 if name[0] == "c" else 0.01) / 3 for name in PARTS}
inputs = {
    name: sd.Real(0.97 * value, 1.03 * value, scatter=f"{100 * SPREAD[name]:.4f}%")
    if name.startswith("cb")
    else sd.distribution("normal", mean=value, cv=SPREAD[name])
    for name, value in PARTS.items()
}
formulas = {
    "ripple": "max(passband) - min(passband)",
    "gain": "at(passband, 10)",
    "edge": "at(skirt, 1000) - gain",
    "stop": "at(skirt, 1300) - gain",
}
goal = sd.Yield(
    {"ripple": (None, 1), "gain": (4.115, 4.165), "edge": (-1.5, None), "stop": (None, -42.4)}
)
study = sd.Study(sd.Space(inputs), goal, budget=60, seed=0, formulas=formulas).run(solve)
answer = study.estimate()
print(answer.summary)

# %% [markdown]
# `limits` says what the scrap that is left is made of, and so which specification or tolerance to
# look at next.

# %%
print(answer.limits)

# %% [markdown]
# ## Before and after
#
# The solver now builds 150 boards of each design, with the same errors. Those with too much ripple
# are red. So few boards give only a rough count: the study's interval would take thousands.

# %%
errors = np.random.default_rng(0).normal(1, [*SPREAD.values()], (150, len(PARTS)))
figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for ax, title, design in zip(axes, ["Stock", "Centred"], [{}, answer.point], strict=True):
    with tempfile.TemporaryDirectory() as folder:
        boards = [solve(x, Path(folder))["passband"] for x in errors * [*(PARTS | design).values()]]
    for board in sorted(boards, key=np.ptp):
        ax.plot(board, color="tab:red" if np.ptp(board) > 1 else "tab:blue", lw=0.6, alpha=0.6)
    rippling = sum(np.ptp(board) > 1 for board in boards)
    ax.set(title=f"{title}: {rippling} of {len(boards)} ripple by over 1 dB", xlabel="hertz")
axes[0].set_ylabel("decibels")
plt.show()
