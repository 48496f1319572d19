import math

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy import stats

import seqdesign as sd

# A quarter of a ring, cut in half by the diagonal.
BOUNDS = {"radius": (0.25, 0.64), "side": (0, None)}
AREA = math.pi * (0.64 - 0.25) / 8


def simulate(x):
    return {"radius": x @ x, "side": x[0] - x[1]}


@pytest.mark.parametrize("criterion", [None, "weighted-uniform"])
def test_a_region_of_two_outputs_is_found_with_its_volume(criterion, square):
    study = sd.Study(square, sd.Region(BOUNDS), 18, seed=0, criterion=criterion).run(simulate)
    estimate = study.estimate()
    assert estimate.volume == pytest.approx(AREA, abs=0.002)
    assert estimate.volume_interval[0] - 1e-4 < AREA < estimate.volume_interval[1] + 1e-4
    assert estimate.probability([[0.6, 0.1], [0.1, 0.6]]) == pytest.approx([1, 0], abs=1e-3)
    assert estimate.points.inside.mean() == pytest.approx(AREA, abs=0.01)
    assert {"radius", "side_sd"} <= {*study.predict([0.5, 0.5])}
    assert study.score(simulate).m_star < 0.002
    ax = sd.report.plot_region(study, Figure().add_subplot())
    assert "boundary" in ax.get_legend_handles_labels()[1]


def test_m_star_counts_the_points_in_just_one_of_the_regions(square):
    study = sd.Study(square, sd.Region({"y": (0.2, 0.5)}), 10, seed=0).run(lambda x: x[0])
    assert study.score(lambda x: x[0] - 0.1).m_star == pytest.approx(0.2, abs=0.002)


def test_boundary_ei_matches_simulation(wavy):
    X, Y = wavy[0][:6], wavy[1][:6]
    models = [sd.models.Kriging(X, y, lengthscale=0.2).fit() for y in (Y, X[:, :1])]
    x = torch.tensor([[[0.4, 0.4]]], dtype=torch.float64)
    laws = [
        stats.norm(p.mean.item(), p.variance.sqrt().item())
        for p in (m.posterior(x) for m in models)
    ]
    f, g = (law.rvs(1_000_000, random_state=k) for k, law in enumerate(laws))
    gain_f = sum((laws[0].var() - (f - bound) ** 2).clip(0) for bound in (-0.5, 0.5))
    gain_g = (laws[1].var() - (g - 0.6) ** 2).clip(0)
    expected = np.mean(gain_f * (g <= 0.6) + gain_g * (np.abs(f) <= 0.5))
    criterion = sd.criteria.BoundaryEI(
        models[0], [(models[0], -0.5, 0.5), (models[1], -np.inf, 0.6)]
    )
    assert criterion(x).item() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [({"max_mse": 1e-4}, "stayed below"), ({"min_change": 0.5}, "changed by less")],
)
def test_the_papers_stopping_rules_end_a_study(rule, reason, square):
    study = sd.Study(square, sd.Region(BOUNDS, **rule), 60, 8, seed=0).run(simulate)
    assert reason in study.stop_reason
    assert len(study.runs) < 60


def test_an_empty_region_is_said_to_be(square):
    with pytest.warns(sd.SeqDesignWarning, match="No run is inside"):
        study = sd.Study(square, sd.Region({"y": (5, None)}), 8, seed=0).run(np.sum)
    assert study.estimate().volume == 0


def test_the_points_of_a_region_follow_discrete_distributions():
    space = sd.Space({"faults": stats.binom(20, 0.1), "shift": sd.Integer(0, 3)})
    study = sd.Study(space, sd.Region({"y": (None, 2.5)}), 8, seed=0)
    points = study.run(lambda faults, shift: faults).estimate().points
    assert points.inside.mean() == pytest.approx(stats.binom.cdf(2, 20, 0.1), abs=0.01)


def test_results_with_standard_errors_still_have_their_blind_spots_run(square):
    study = sd.Study(square, sd.Region({"y": (None, 1)}), 12, seed=0)
    study.run(lambda a, b: {"y": a + b, "y_se": 1e-3})
    assert "blind-spot" in {*study.steps.chosen_by}
