"""Limits on single runs, and how sure an answer is to meet its limits."""

import numpy as np
import pytest
from scipy import stats

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
LINE = sd.Space({"a": (0, 1)})


def region(limit, draw, **options):
    study = sd.Study(LINE, sd.Region({"y": limit}), seed=0, noisy=True, **options)
    a = np.repeat(np.linspace(0, 1, 21), 150)
    study.tell({"a": a, "y": draw(a, np.random.default_rng(0))})
    return study.estimate()


@pytest.mark.parametrize(
    ("limit", "draw", "share"),
    [
        (sd.Limit(high=3), lambda a, r: r.normal(4 * a, 1), lambda a: 1.0 * (4 * a <= 3)),
        (
            sd.Limit(high=3, probability=0.9),
            lambda a, r: r.normal(4 * a, 1),
            lambda a: stats.norm.cdf(3, 4 * a),
        ),
        (
            sd.Limit(low=1, probability=0.8),
            lambda a, r: r.gamma(2, 0.3 + 2 * a),
            lambda a: stats.gamma.sf(1, 2, scale=0.3 + 2 * a),
        ),
        (
            sd.Limit(1, 5, probability=0.8),
            lambda a, r: r.normal(6 * a, 1.2),
            lambda a: stats.norm.cdf(5, 6 * a, 1.2) - stats.norm.cdf(1, 6 * a, 1.2),
        ),
        (
            sd.Limit(high=4, probability=0.8),
            lambda a, r: r.poisson(1 + 5 * a),
            lambda a: stats.poisson.cdf(4, 1 + 5 * a),
        ),
        (
            sd.Limit(low=2, probability=0.8),
            lambda a, r: r.poisson(1 + 5 * a),
            lambda a: stats.poisson.sf(1, 1 + 5 * a),
        ),
        (
            sd.Limit(high=0, probability=0.7),
            lambda a, r: 1 * (r.random(len(a)) < a),
            lambda a: 1 - a,
        ),
        (
            sd.Limit(low=0, probability=0.7),
            lambda a, r: 1 - 2 * (r.random(len(a)) < a),
            lambda a: 1 - a,
        ),
        (sd.Limit(high=0), lambda a, r: (r.random(len(a)) < a**3) - 0.05, lambda a: a**3 <= 0.05),
    ],
    ids=[
        "mean",
        "high",
        "low and skewed",
        "both ends",
        "count",
        "least count",
        "pass-fail",
        "signs",
        "flag",
    ],
)
def test_a_region_is_where_enough_runs_are_within_the_limit(limit, draw, share):
    truth = np.mean(share(np.linspace(0, 1, 2001)) >= (limit.probability or 0.5))
    found = region(limit, draw)
    assert found.volume == pytest.approx(truth, abs=0.04)
    assert found.volume_interval[0] - 0.01 < truth < found.volume_interval[1] + 0.01


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (sd.Limit, "at least one bound"),
        (lambda: sd.Limit(2, 1), "lower below"),
        (lambda: sd.Limit(high=1, probability=90), "probability"),
        (lambda: sd.Minimum(confidence=1), "confidence"),
        (lambda: sd.Minimum(within=-1), "within"),
        (lambda: sd.Region({"y": {"hihg": 2}}), "hihg"),
        (lambda: sd.Study(LINE, sd.Region({"y": sd.Limit(0, 1, 0.9)}), 9), "noisy"),
    ],
)
def test_what_makes_no_sense_is_refused(make, cause):
    with pytest.raises(sd.InputError, match=cause):
        make()


def told(waits, runs=40, **options):
    """Alternatives whose cost is their number, and whose mean waits came out exactly so."""
    space = sd.Space({"k": sd.Choice(list(range(len(waits))), ordered=False)})
    goal = sd.Minimum("cost", constraints={"wait": (None, 2)}, **options)
    study, k = sd.Study(space, goal, seed=0, noisy=True), np.repeat(range(len(waits)), runs)
    noise = np.tile(
        stats.zscore(stats.norm.ppf((np.arange(runs) + 0.5) / runs), ddof=1), len(waits)
    )
    study.tell({"k": k, "cost": k + 0.01 * noise, "wait": np.take(waits, k) + noise})
    return study.estimate()


def test_the_answer_is_the_cheapest_that_is_sure_enough():
    waits = [5, 1.8, 1, -3]  # The second is 1.26 standard errors inside the limit.
    assert told(waits).point == {"k": 2}
    bold = told(waits, confidence=0.8)
    assert bold.point == {"k": 1}
    assert bold.probability_feasible == pytest.approx(stats.norm.cdf(0.2 * 40**0.5), abs=0.03)


def test_among_many_on_the_limit_one_that_looks_safe_may_be_lucky():
    alone, among = (told([*[wait] * 15, 1.68, -4, 8]) for wait in (6, 2))
    assert (alone.point, among.point) == ({"k": 15}, {"k": 16})


def test_with_no_sure_point_it_says_so_first_and_gives_the_nearest():
    found = told([4, 1.95, 3])
    assert (found.feasible, found.point) == (False, {"k": 1})
    assert found.summary.startswith("No point is 95% sure to meet the constraints")
    assert found.probability_feasible < 0.7


def test_without_noise_a_miss_is_said_first_too():
    study = sd.Study(LINE, sd.Minimum("cost", constraints={"z": (None, -1)}), 8, seed=0)
    found = study.run(lambda x: {"cost": -x[0], "z": x[0]}).estimate()
    assert (found.feasible, found.probability_feasible) == (False, 0)
    assert found.summary.startswith("No run has met the constraints")
    assert found.point["a"] == study.runs.a.min()


@pytest.mark.parametrize("options", [{}, {"batch": 4}, {"replications": 5}], ids=str)
def test_the_fewest_servers_that_meet_a_service_level(options):
    goal = sd.Minimum("cost", constraints={"wait": sd.Limit(high=2, probability=0.9)})
    space, cost = sd.Space({"n": sd.Integer(2, 12)}), {"cost": "3 * n"}
    study = sd.Study(space, goal, 300, seed=0, noisy=True, formulas=cost, **options)
    found = study.run(lambda x, rng: {"wait": rng.gamma(6, (5 / x[0]) ** 3 / 3)}).estimate()
    assert stats.gamma.cdf(2, 6, scale=(5 / np.array([5, 6])) ** 3 / 3).round(2).tolist() == [
        0.55,
        0.95,
    ]
    assert (found.point, found.value) == ({"n": 6}, pytest.approx(18))
    assert study.runs.n.isin([5, 6, 7]).mean() > 0.6


@pytest.mark.slow
def test_two_desks_are_cheap_and_meet_their_limit():
    def desks(a, b, rng):
        wait = sum(rng.gamma(2, 0.5 / (rate - 1)) for rate in (a, b))
        return {"cost": 10 * a + 6 * b + rng.normal(), "wait": wait}

    space, goal = (
        sd.Space(dict.fromkeys("ab", (1.3, 4))),
        sd.Minimum("cost", constraints={"wait": (None, 1.5)}),
    )
    studies = (sd.Study(space, goal, 200, seed=seed, noisy=True).run(desks) for seed in range(3))
    a, b = np.transpose([[*study.estimate().point.values()] for study in studies])
    assert (1 / (a - 1) + 1 / (b - 1)).max() <= 1.5
    assert np.mean(10 * a + 6 * b) < 1.07 * (16 + (10**0.5 + 6**0.5) ** 2 / 1.5)
