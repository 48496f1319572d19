import numpy as np
import pytest

import seqdesign as sd
from seqdesign.baselines import equal_allocation, two_stage

QUEUE = sd.problems.get("mm1")


@pytest.mark.parametrize(("method", "first"), [("grid", 0.3), ("maximin-lhs", 0.36)])
def test_equal_allocation_shares_the_whole_budget(method, first):
    counts = equal_allocation(QUEUE.space, QUEUE, 53, 5, method, seed=0).runs.groupby("rate").size()
    assert sorted(counts) == [10, 10, 11, 11, 11]
    assert counts.index[0] == pytest.approx(first)


def test_two_stages_send_most_runs_to_heavy_traffic():
    study = two_stage(QUEUE.space, QUEUE, 500, pilot=4, points=7, seed=0)
    counts = study.runs.groupby(study.runs.rate.round(6)).size()
    assert counts.sum() == 500
    assert counts[[0.3, 0.5, 0.7, 0.9]].min() >= 20
    assert counts[[0.8, 0.9]].sum() > 300


def test_with_mirror_image_weights_runs_follow_the_noise_sd():
    def simulate(x, rng):
        return rng.normal(50 * x[0], 1 + 2 * x[0])

    study = two_stage(sd.Space({"x": (0, 1)}), simulate, 2000, 2, 2, replications=300, seed=0)
    assert np.mean(study.runs.x) == pytest.approx(0.75, abs=0.03)


def test_a_grid_of_an_impossible_size_names_the_nearest(square):
    with pytest.raises(sd.InputError, match="Take 9 or 16"):
        equal_allocation(square, sum, 100, 10)
