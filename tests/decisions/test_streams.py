"""Common random numbers."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch

import seqdesign as sd
from seqdesign.models import with_pending

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
EXTRA = {"first come": 0.1, "shortest first": 0.0, "random": 0.3}
POLICIES, LINE = sd.Space({"policy": sd.Choice(list(EXTRA))}), sd.Space({"a": (0, 1)})


def wait(x, rng):
    return EXTRA[x[0]] + rng.normal() + 0.1 * rng.normal(size=3)[list(EXTRA).index(x[0])]


def tilted(x, rng):
    return 4 * (x[0] - 0.4) ** 2 + rng.normal() + 0.2 * rng.normal() * x[0]


def on_a_grid(streams=6, **options):
    rng, a = np.random.default_rng(0), np.linspace(0, 1, 8)
    y = np.sin(4 * a) + rng.normal(size=(streams, 1)) + 0.05 * rng.normal(size=(streams, 8))
    runs = pd.DataFrame(
        {"a": np.tile(a, streams), "stream": np.repeat(range(streams), 8), "y": y.ravel()}
    )
    study = sd.Study(LINE, sd.Surface(), seed=0, common_streams=True, **options)
    study.tell(runs)
    return study, y


def test_differences_are_known_better_and_the_level_no_better():
    study, y = on_a_grid()
    error = y.mean(axis=1).std(ddof=1) / len(y) ** 0.5
    assert error < study.predict([0.5]).y_sd[0] < 1.3 * error
    assert np.diff(study.predict([0.1, 0.8]).y) == pytest.approx(
        np.sin(3.2) - np.sin(0.4), abs=0.06
    )


def test_the_posterior_is_that_of_one_process_over_all_the_runs():
    study, _ = on_a_grid(4, model_options={"noise": "constant"})
    study.tell({"a": [0.33, 0.9, 0.33], "stream": [1, 7, 7], "y": [0.4, -1, 0.3]})
    model = study.evidence.emulator.model
    noise, process = model.fitted.streams, model.fitted.posterior.process
    X, at = noise.X[noise.site], torch.tensor([[0.2], [0.65]]).double()
    same, sd = torch.tensor(noise.stream[:, None] == noise.stream), torch.tensor(noise.sd)
    errors = (
        (noise.between(X, X) * same + noise.parameters[2].exp() * torch.eye(len(X)))
        * sd
        * sd[:, None]
    )

    def prior(a, b):  # A large constant stands for the unknown level.
        return process.variance * process.between(a, b) + 1e5

    weights = torch.linalg.solve(prior(X, X) + errors, prior(X, at))
    found = model.posterior(at).distribution
    torch.testing.assert_close(found.mean, torch.tensor(noise.value) @ weights, rtol=0, atol=1e-3)
    torch.testing.assert_close(
        found.covariance_matrix, prior(at, at) - prior(at, X) @ weights, rtol=0, atol=1e-3
    )


@pytest.mark.parametrize("options", [{}, {"batch": 3}, {"replications": 2}], ids=str)
def test_a_small_difference_is_found_under_shared_noise(options):
    study = sd.Study(POLICIES, sd.Minimum(), 60, seed=0, common_streams=True, **options).run(wait)
    found = study.estimate()
    assert found.point == {"policy": "shortest first"}
    assert found.probability_best > 0.9
    assert np.ptp(found.interval) > 0.5
    assert not study.runs.duplicated(["policy", "stream"]).any()


@pytest.mark.parametrize("is_program", [False, True])
def test_equal_numbers_get_equal_random_numbers(is_program):
    study = sd.Study(LINE, sd.Surface(), 4, seed=0, common_streams=True)
    study.enqueue({"a": [0.1, 0.9, 0.5, 0.1], "stream": [3, 3, 4, 4]})
    program = sd.simulators.Command([sys.executable, "-c", "print({seed} + 0 * {a})"])
    y = study.run(program if is_program else lambda x, rng: rng.random()).runs.y
    assert y[0] == y[1] != y[2] == y[3]


def test_a_resumed_study_keeps_its_streams_and_needs_its_flag(tmp_path):
    def study(path=None, **options):
        return sd.Study(LINE, sd.Minimum(), 30, seed=0, path=path, **options)

    whole = study(common_streams=True).run(tilted).runs
    for _ in range(len(whole)):
        part = study(tmp_path / "s.db", common_streams=True)
        if not len(asked := part.ask()):
            break
        part.tell(asked.assign(y=whole.y.to_numpy()[len(part.runs) - len(asked) : len(part.runs)]))
    pd.testing.assert_frame_equal(part.runs[["a", "stream"]], whole[["a", "stream"]], atol=1e-6)
    with pytest.raises(sd.SeqDesignError, match="common_streams"):
        study(tmp_path / "s.db", noisy=True)


def test_results_find_their_runs_by_stream_in_any_order():
    study = sd.Study(LINE, sd.Surface(), 9, seed=0, common_streams=True)
    study.enqueue({"a": [0.5] * 3, "stream": [1, 2, 3]})
    study.tell({"a": [0.5] * 3, "stream": [3, 1, 2], "y": [30, 10, 20]})
    assert study.runs.y.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("goal", "simulate", "truth"),
    [
        (sd.Contour(1), lambda x, rng: 2 * x[0] + 0.3 * rng.normal(), 0.5),
        (sd.Contour(5), lambda x, rng: rng.poisson(1 + 10 * x[0]), 0.6),
        (sd.Contour(0.3), lambda x, rng: 1 * (rng.random() < x[0]), 0.7),
        (sd.Contour(2, quantile=0.9), lambda x, rng: rng.gamma(4) * (0.1 + x[0]), 0.8),
        (sd.Region({"y": (None, 1)}), lambda x, rng: 4 * x[0] + rng.normal(), 0.25),
    ],
    ids=["contour", "count", "pass-fail", "quantile", "region"],
)
@pytest.mark.slow
def test_other_goals_and_kinds_of_noise_are_not_falsely_sure(goal, simulate, truth):
    study = sd.Study(LINE, goal, 80, seed=0, common_streams=True).run(simulate)
    found = study.estimate()
    width = np.ptp(found.volume_interval)
    assert abs(found.volume - truth) < 0.75 * width < 0.35  # Three standard errors.


def test_the_column_is_reserved_only_when_it_is_used():
    river = sd.Space({"stream": (0, 1)})
    assert list(sd.Study(river, sd.Surface(), 9, noisy=True).ask(1)) == ["run", "stream"]
    with pytest.raises(sd.InputError, match="stream"):
        sd.Study(river, sd.Surface(), 9, common_streams=True)


@pytest.mark.parametrize("stream", [-1, 0.5, 1e300])
def test_a_stream_is_a_whole_number(stream):
    with pytest.raises(sd.InputError, match="whole number"):
        sd.Study(LINE, common_streams=True).tell({"a": [0.5], "stream": [stream], "y": [1]})


def test_a_model_that_would_take_the_runs_as_independent_is_refused():
    with pytest.raises(sd.InputError, match="common_streams needs"):
        sd.Study(LINE, common_streams=True, model="vecchia-kriging")


def test_passes_that_repeat_over_the_points_still_count_once_for_each_stream():
    a, draws = np.linspace(0, 1, 25), np.random.default_rng(0).random((40, 1))
    study = sd.Study(LINE, sd.Surface(), seed=0, common_streams=True)
    fails = 1 * (draws < 1 / (1 + np.exp(30 * (a - 0.2))))
    study.tell({"a": np.tile(a, 40), "stream": np.repeat(range(40), 25), "y": fails.ravel()})
    assert 0.045 < study.predict([0.8]).y_upper[0] < 0.18  # Forty passes alone would give 0.09.


def test_pending_runs_leave_the_mean_alone_and_make_it_surer():
    model, X = on_a_grid()[0].model, torch.tensor([[0.0], [0.33], [0.33]], dtype=torch.float64)
    before, after = model.posterior(X), with_pending(model, X, np.array([6, 6, 0])).posterior(X)
    np.testing.assert_allclose(after.mean, before.mean, atol=1e-6)
    assert (after.variance < 0.95 * before.variance).all()
