# %% [markdown]
# # Your own executable, with ask and tell
#
# Most simulators are programs that read an input file and write an output file. This stands in for
# one. It gives the sag of a beam, and fails on beams that are too slender.

# %%
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import seqdesign as sd

folder = Path(tempfile.mkdtemp(prefix="beam-"))
(folder / "solver.py").write_text("""
import sys
span, depth = map(float, open(sys.argv[1]).read().split())
if span / depth > 32:
    sys.exit("the mesh is too distorted")
print(0.002 * span**3 / depth**2, file=open("sag.txt", "w"))
""")
(folder / "beam.in.tmpl").write_text("{span:.6f} {depth:.6f}\n")

# %% [markdown]
# `Command` fills in the template for each run, in a folder of its own, and reads the result. With
# `path`, every result is stored as it arrives. A failed run is kept with its reason.

# %%
solver = sd.simulators.Command(
    [sys.executable, "solver.py", "beam.in"], folder, template="beam.in.tmpl", output="sag.txt"
)
space, goal = sd.Space({"span": (2, 8), "depth": (0.1, 0.5)}), sd.Contour(3, output="sag")
study = sd.Study(space, goal, budget=16, initial=10, seed=0, path=folder / "beam.db", timeout=60)
print(study.run(solver).runs.to_string())

# %% [markdown]
# If the runs must go through a queue, or a colleague, ask for them instead. Days later, the same
# call to `Study` opens the stored study again.

# %%
study = sd.Study(space, goal, budget=20, path=folder / "beam.db")
todo = study.ask(4)

results = []
for run in todo.itertuples():
    (folder / "by-hand.in").write_text(f"{run.span} {run.depth}")
    failed = subprocess.run([sys.executable, "solver.py", "by-hand.in"], cwd=folder).returncode
    results.append(None if failed else float((folder / "sag.txt").read_text()))

# %% [markdown]
# The table may come back from a spreadsheet, with its columns moved and its inputs rounded. Telling
# it twice does no harm.

# %%
todo.round(3).assign(sag=results).to_csv(folder / "results.csv", sep=";", decimal=",", index=False)
study.tell(folder / "results.csv")
study.tell(folder / "results.csv")
print(study.estimate().summary)

sd.report.plot_contour(study)
plt.show()

# %% [markdown]
# None of this needs Python. With a study file from `seqdesign init`, the same steps are:
#
# ```sh
# seqdesign run beam.toml
# seqdesign ask beam.toml -n 4 > todo.csv
# seqdesign tell beam.toml results.csv
# ```
