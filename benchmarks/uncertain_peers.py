"""The peers of uncertainty.py. Each gives nothing if it is not installed.

The optimiser takes its slopes at FORM's design points, which costs one run for each control.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats
from uncertain_cases import COARSE_COST, Design, Versions

import seqdesign as sd


class Scores:
    """A problem's margins as functions of standard normal scores. It counts the distinct runs."""

    def __init__(self, case: Design) -> None:
        self.case, self.seen = case, dict[tuple, list[float]]()
        self.scattered = [name for name, kind in case.controls.items() if kind.scatter]
        self.dim = len(case.environment) + len(self.scattered)
        self._space = case.environment and sd.Space(case.environment, correlation=case.correlation)
        self.size = np.abs(self(start_of(case), np.zeros(self.dim))).clip(1e-3)
        self.count = len(self.size)

    def __call__(self, design: Any, z: Any) -> list[float]:
        values, z = dict(zip(self.case.controls, design, strict=True)), np.clip(z, -7, 7)
        for name, score in zip(self.scattered, z[len(self.case.environment) :], strict=True):
            values[name] += self.case.sd(name, values[name]) * score
        if space := self._space:
            values |= space.by_name(space.from_unit(space.domain.at_scores(z[: space.dim])))
        key = tuple(values.values())
        return self.seen.setdefault(key, [*self.case.margins(**values).values()])


def start_of(case: Design) -> np.ndarray:
    """An expert starts on the safe side of the middle."""
    return case.placed(np.full(len(case.controls), 0.55))


def openturns(case: Design) -> tuple[np.ndarray, int] | None:
    """FORM by Abdo and Rackwitz's method, from the last design point, inside SLSQP."""
    if not find_spec("openturns"):
        return None
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    margins = Scores(case)
    last = [np.zeros(margins.dim)] * margins.count

    def index(about: tuple, k: int) -> Callable[[np.ndarray], float]:
        f = ot.PythonFunction(margins.dim, 1, lambda z: [margins(about, z)[k]])
        f.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, f.getEvaluation()))
        output = ot.CompositeRandomVector(f, ot.RandomVector(ot.Normal(margins.dim)))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(last[k])
        solver.setMaximumAbsoluteError(1e-2)
        solver.setMaximumRelativeError(1e-2)
        solver.setMaximumResidualError(1e-2)
        solver.setMaximumConstraintError(1e-3 * margins.size[k])
        solver.setMaximumIterationNumber(20)
        form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
        with contextlib.suppress(RuntimeError, TypeError):  # The last point stands in.
            form.run()
            last[k] = np.array(form.getResult().getStandardSpaceDesignPoint())
        z, slope = last[k], np.ravel(f.gradient(last[k]))
        size = np.linalg.norm(slope) or margins.size[k]
        return lambda design: (margins(design, z)[k] - slope @ z) / size - case.index

    def near(about: tuple) -> Callable[[np.ndarray], Any]:
        each = [index(about, k) for k in range(margins.count)]
        return lambda design: [one(design) for one in each]

    return case.solved(near, start_of(case), 1e-4), len(margins.seen)


_DAKOTA = """
environment
  output_file "out.txt" error_file "errors.txt"
method
  local_reliability mpp_search x_taylor_mpp nip convergence_tolerance 1e-3 max_iterations 10
  reliability_levels {levels} num_reliability_levels {ones} distribution cumulative
variables
  normal_uncertain {dim} means {zeros} std_deviations {sds}
interface
  python analysis_drivers "margins"
  deactivate evaluation_cache restart_file
responses
  response_functions {count}
  numerical_gradients interval_type forward fd_step_size 1e-5
  no_hessians
"""


def dakota(case: Design) -> tuple[np.ndarray, int] | None:
    """Its inverse FORM by the advanced mean value method (AMV+), inside SLSQP."""
    if not find_spec("dakota"):
        return None
    from dakota import environment

    margins = Scores(case)
    dim, count = margins.dim, margins.count
    text = _DAKOTA.format(
        levels=f"{case.index} " * count,
        ones="1 " * count,
        dim=dim,
        zeros="0 " * dim,
        sds="1 " * dim,
        count=count,
    )

    def near(about: tuple) -> Callable[[np.ndarray], Any]:
        tried = []

        def run(given: dict[str, Any]) -> dict[str, Any]:
            tried.append(given["cv"])
            return {"fns": margins(about, given["cv"]) / margins.size}

        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            study = environment.study(callbacks={"margins": run}, input_string=text)
            study.execute()
            worst = [study.response_results().function_value(3 * k + 2) for k in range(count)]
        at = np.abs([margins(about, z) / margins.size - worst for z in tried]).argmin(axis=0)
        return lambda design: (
            [margins(design, tried[at[k]])[k] for k in range(count)] / margins.size
        )

    return case.solved(near, start_of(case), 1e-4), len(margins.seen)


DESIGNERS: dict[str, Callable[[Design], Any]] = {"OpenTURNS": openturns, "Dakota": dakota}


def smt(case: Versions, budget: float, seed: int) -> float:
    """The error of its MFK on nested Latin hypercubes, with a quarter of the cost in coarse runs.

    SMT has no criterion for a contour, so all the runs are placed beforehand.
    """
    if not find_spec("smt"):
        return np.nan
    from smt.applications import MFK, NestedLHS

    space, fine = sd.Space(case.inputs), round(0.75 * budget)
    box = np.outer(np.ones(space.dim), [0.0, 1.0])
    top = NestedLHS(nlevel=2, xlimits=box, seed=seed)(fine)[1]
    more = stats.qmc.LatinHypercube(space.dim, rng=seed).random(
        round((budget - fine) / COARSE_COST) - fine
    )
    low, top = (
        space.domain.widen(space.domain.spread(u), 1.5) for u in (np.vstack([top, more]), top)
    )
    model = MFK(theta0=[1.0] * space.dim, print_global=False)
    model.set_training_values(low, case.coarse(space.from_unit(low)), name=0)
    model.set_training_values(top, case.fine(space.from_unit(top)))
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
    points = space.domain.sample(
        2**18 if case.goal.kind == "failure" else 2**15, np.random.default_rng(0)
    )
    level = case.goal.above if case.goal.kind == "failure" else case.goal.level
    said = np.hstack([model.predict_values(x).ravel() for x in np.split(points, 64)]) > level
    true = case.fine(space.from_unit(points)) > level
    return (
        abs(said.mean() / true.mean() - 1) if case.goal.kind == "failure" else np.mean(said != true)
    )
