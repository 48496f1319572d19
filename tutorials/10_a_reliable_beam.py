# %% [markdown]
# # The lightest reliable beam, from two meshes
#
# A steel cantilever carries a weight and a side wind, both random. Which section is lightest, if
# its tip may sag by 6 mm, and its stress pass 230 MPa, only once in a thousand? The solver is the
# finite-element program CalculiX, which you need to install first (on Debian, `calculix-ccx`).

# %%
import subprocess
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import seqdesign as sd

LENGTH = 600
CELLS = {"coarse": (12, 2, 2), "fine": (48, 5, 5)}


def deck(width, height, weight, wind, mesh):
    """CalculiX's input: a block of bricks, held at one end and loaded at the other."""
    cells = CELLS[mesh]
    ids = 1 + np.arange(np.prod(np.add(cells, 1))).reshape(np.add(cells, 1))
    size, tip = np.divide([LENGTH, width, height], cells), ids[-1].ravel()
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    lines = ["*NODE"]
    lines += [
        f"{ids[at]}, " + ", ".join(f"{v:.9g}" for v in size * at) for at in np.ndindex(ids.shape)
    ]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=ALL"]
    for number, (i, j, k) in enumerate(np.ndindex(cells), 1):
        nodes = (ids[i + a, j + b, k + c] for c, (a, b) in product((0, 1), corners))
        lines += [", ".join(map(str, [number, *nodes]))]
    lines += ["*NSET, NSET=ROOT", *map(str, ids[0].ravel()), "*NSET, NSET=TIP", *map(str, tip)]
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3"]
    lines += ["*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL", "*STEP", "*STATIC"]
    lines += ["*BOUNDARY", "ROOT, 1, 3", "*CLOAD"]
    lines += [f"TIP, 2, {wind / len(tip):.9g}", f"TIP, 3, {-weight / len(tip):.9g}"]
    lines += ["*NODE PRINT, NSET=TIP", "U", "*EL PRINT, ELSET=ALL", "S", "*END STEP", ""]
    return "\n".join(lines)


def solve(width, height, weight, wind, mesh, workdir):
    (workdir / "beam.inp").write_text(deck(width, height, weight, wind, mesh))
    subprocess.run(["ccx", "beam"], cwd=workdir, check=True, capture_output=True)
    rows = [line.split() for line in (workdir / "beam.dat").read_text().splitlines()]
    rows = [[float(cell) for cell in row] for row in rows if row and row[0].isdigit()]
    moves = np.array([row[1:] for row in rows if len(row) == 4])
    stress = max(abs(row[2]) for row in rows if len(row) == 8)
    return {"sag": np.linalg.norm(moves.mean(axis=0)), "stress": stress}


# %% [markdown]
# The designer chooses the width and the height, which are then cut with an error. Nature chooses
# the loads. The coarse mesh is far too stiff, but it costs a twentieth as much.

# %%
space = sd.Space(
    {
        "width": sd.Real(15, 40, scatter=0.2),
        "height": sd.Real(25, 60, scatter=0.2),
        "weight": sd.distribution("gumbel", mean=1000, cv=0.15),
        "wind": sd.distribution("normal", mean=400, sd=80),
        "mesh": sd.Fidelity({"coarse": 0.05, "fine": 1}),
    }
)
limits = {
    "sag": sd.Limit(high=6, probability=0.999),
    "stress": sd.Limit(high=230, probability=0.999),
}
goal = sd.Minimum("mass", constraints=limits, environment=["weight", "wind"])
mass = f"7.85e-6 * {LENGTH} * width * height"
study = sd.Study(space, goal, budget=20, seed=0, formulas={"mass": mass}).run(solve)
answer = study.estimate()
print(answer.summary)
print(answer.limits)
print(study.runs.mesh.value_counts())

# %% [markdown]
# The answer is for the fine mesh, and errs on the safe side. With the loads, `predict` gives one
# run's outputs. Without them it gives their means and quantiles over the loads and the errors.

# %%
design = {name: answer.point[name] for name in ("width", "height")}
print(study.predict(design | {"weight": 1500, "wind": 500})[["sag", "stress"]])
print(study.predict(design, quantiles=0.999)[["sag", "sag_q0.999", "stress_q0.999"]])

# %% [markdown]
# The design lies against the limits that bind. `sd.report.write_html(study, "beam.html")` has this
# figure too, and each limit's probability.

# %%
sd.report.plot_optimum(study)
plt.show()
