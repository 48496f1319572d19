# %% [markdown]
# # Your own executable, with ask and tell
#
# Most simulators are programs that read an input file and print their results. This one is the
# circuit simulator ngspice, which you need to install first. The circuit is a one-transistor
# amplifier. For which two resistors is its gain above 12 dB?

# %%
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import seqdesign as sd

NETLIST = """One transistor, in common-emitter connection
.model small NPN(IS=1e-14 BF=150 VAF=100 CJC=4p CJE=8p)
Qmain out base emitter small
Vsupply rail 0 12
Rupper rail base 47k
Rlower base 0 10k
Rcollector rail out {rc}
Remitter emitter 0 {re}
Cload out 0 1n
Vsignal source 0 dc 0 ac 1
Rsource source feed 600
Ccouple feed base 1u
.control
ac dec 100 1 10meg
meas ac gain find vdb(out) at=2k
let corner = gain - 3
meas ac fc when vdb(out)=corner fall=1
quit
.endc
.end
"""
folder = Path(tempfile.mkdtemp(prefix="amplifier-"))
(folder / "amp.cir.tmpl").write_text(NETLIST)

# %% [markdown]
# `Command` puts each run's values in place of `{rc}` and `{re}`, in a folder of its own. Among much
# else, ngspice prints `gain = ...` and `fc = ...`. The first is read because the goal names it, and
# the second because `outputs` does. With `path`, every result is stored as it arrives.

# %%
spice = sd.simulators.Command(
    ["ngspice", "-b", "amp.cir"], folder, template="amp.cir.tmpl", outputs=["fc"]
)
space, goal = sd.Space({"rc": (1500, 5000), "re": (400, 1200)}), sd.Contour(12, output="gain")
study = sd.Study(space, goal, budget=26, seed=0, path=folder / "amp.db", timeout=60)
print(study.run(spice).runs.to_string())

# %% [markdown]
# If the runs must go through a queue, or a colleague, ask for them instead. Days later, the same
# call to `Study` opens the stored study again. Here the colleague uses whole ohms.

# %%
study = sd.Study(space, goal, budget=30, path=folder / "amp.db")
todo = study.ask(4).round()

gains = []
for run in todo.itertuples():
    netlist = NETLIST.format(rc=run.rc, re=run.re)
    printed = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True)
    [line] = [line for line in printed.stdout.splitlines() if line.startswith("gain")]
    gains.append(float(line.split()[-1]))

# %% [markdown]
# The table may come back from a spreadsheet, with units and decimal commas. `tell` says how it read
# the table, and warns that it stores the inputs that were really used. Telling it twice does no
# harm.

# %%
results = todo.assign(**{"Gain (dB)": gains})
results.to_csv(folder / "results.csv", sep=";", decimal=",", index=False)
print(study.tell(folder / "results.csv").summary)
print(study.estimate().summary)

# %% [markdown]
# The gain rises with `rc` until the transistor saturates, and then collapses. So the contour has
# two branches, with the good designs between them.

# %%
sd.report.plot_contour(study)
plt.show()

# %% [markdown]
# None of this needs Python. With a study file from `seqdesign init`, the same steps are:
#
# ```sh
# seqdesign try amp.toml
# seqdesign run amp.toml
# seqdesign ask amp.toml -n 4 > todo.csv
# seqdesign tell amp.toml results.csv
# ```
#
# `try` makes one run, and shows the filled netlist and what was read. It spends no budget.
