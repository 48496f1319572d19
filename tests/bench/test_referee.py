"""What a paper needs of a comparison: options, paired tests, bands, and a record of the code."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd
from seqdesign.bench import Comparison, compare
from seqdesign.problems import Problem

SMALL = {"budget": 9, "initial": 6, "workers": 1}
PLAIN = {**SMALL, "study_options": {"plain": True}, "lockstep": True}
BRANIN = sd.problems.get("branin")


def comparison(**errors):
    rows = [
        ("p", name, seed, "error", 1.0, 10, error, True)
        for name, own in errors.items()
        for seed, error in enumerate(own)
    ]
    columns = ["problem", "criterion", "seed", "measure", "seconds", "spent", "error", "final"]
    return Comparison(pd.DataFrame(rows, columns=columns))


def test_paired_gives_the_textbook_figures():
    # Hollander and Wolfe's depression scores, and R's wilcox.test of them with conf.int = TRUE.
    before = np.array([1.83, 0.50, 1.62, 2.48, 1.68, 1.88, 1.55, 3.06, 1.30])
    after = np.array([0.878, 0.647, 0.598, 2.05, 1.06, 1.29, 1.06, 3.14, 1.29])
    [row] = comparison(old=np.exp(before), new=np.exp([*after, 9])).paired().itertuples()
    assert (row.criterion, row.against, row.seeds, row.wins) == ("new", "old", 9, 7 / 9)
    assert np.log([row.ratio, row.lower, row.upper]) == pytest.approx([-0.46, -0.786, -0.01])
    assert row.p_value == pytest.approx(0.03906, abs=1e-5)


def test_its_interval_holds_the_ratios_that_its_test_accepts():
    first, second = np.random.default_rng(0).lognormal(size=(2, 200))
    row = comparison(first=first, second=0.7 * second).paired().iloc[0]
    for end in (row.lower, row.upper):
        assert stats.wilcoxon(np.log(0.7 * second / first / end)).pvalue == pytest.approx(
            0.05, 0.02
        )


def test_zero_and_infinite_errors_are_ranked_and_few_seeds_prove_nothing():
    results = comparison(a=[0, np.inf, 1, 1, 1], b=[0, 1, 0, 0.5, 0.5], c=[0, np.inf, 1, 1, 1])
    b, c = results.paired().itertuples()
    assert (b.wins, b.lower, b.upper, b.p_value) == (0.9, 0, np.inf, 0.125)
    assert (c.ratio, c.p_value) == (1, 1)


def test_the_band_is_for_the_median():
    ax = comparison(a=np.arange(1.0, 101)).plot()
    assert ax.lines[0].get_ydata().tolist() == [50.5]
    assert {*ax.collections[0].get_paths()[0].vertices[:, 1]} == {40, 61}  # As tabulated for 100.


def test_options_reach_all_strategies_or_one():
    strategies = {"one": "sur", "two": "sur@batch=2", "long": {"criterion": "sur", "budget": 10}}
    options = {"kernel": "gaussian", "start": "lhs"}
    runs = compare(strategies, ["branin"], 1, study_options=options, **SMALL).runs
    spent = runs.groupby("criterion").spent.agg(list).to_dict()
    assert spent == {"one": [6, 7, 8, 9], "two": [6, 8, 9], "long": [6, 7, 8, 9, 10]}
    study = sd.Study(BRANIN.space, BRANIN.goal, 9, 6, 0, "sur", batch=2, **options).run(BRANIN)
    [error] = runs.query("final and criterion == 'two'").error
    assert error == pytest.approx(study.score(BRANIN).misclassified, abs=1e-3)
    assert runs.cpu_seconds.between(0, runs.seconds * 2, inclusive="right").all()


@pytest.mark.parametrize(("checkpoints", "spent"), [(1, [9]), (2, [6, 9]), (50, [6, 7, 8, 9])])
def test_checkpoints_are_spread_and_end_at_the_last_step(checkpoints, spent):
    for how in (SMALL, PLAIN):
        assert (
            compare("sur", "branin", 1, checkpoints=checkpoints, **how).runs.spent.tolist() == spent
        )


@pytest.mark.parametrize(
    ("criterion", "options", "message"),
    [
        ("sur@bach=2", None, 'Did you mean "batch"'),
        ("sur", {"seed": 3}, "same seeds"),
        ("sur@batch=0", None, "batch must be at least 1"),
    ],
)
def test_a_bad_option_is_refused(criterion, options, message):
    with pytest.raises(sd.InputError, match=message):
        compare([criterion], ["branin"], study_options=options)


def test_a_folder_keeps_other_options_apart_and_warns_of_other_code(tmp_path, monkeypatch):
    def run(slope=1, seeds=1, **options):
        problem = Problem({"a": (0, 1)}, sd.Contour(0.5), lambda x: slope * x[..., 0] ** 2)
        how = PLAIN | {"study_options": {"plain": True, **options}}
        return compare("contour-ei", {"mine": problem}, seeds, folder=tmp_path, **how).runs

    assert (len(run()), len(run(batch=3)), len(run(seeds=2))) == (4, 2, 8)
    record = json.loads((tmp_path / "record.json").read_text())
    assert record["calls"][1]["studies"][0]["arguments"]["batch"] == 3
    assert [code["numpy"] for code in record["code"].values()] == [np.__version__]
    with pytest.warns(sd.SeqDesignWarning, match="2 of the trials.*the problem has changed"):
        run(slope=2, seeds=3)
    monkeypatch.setattr(sd, "__version__", "99")
    with pytest.warns(sd.SeqDesignWarning, match="seqdesign was .*, and is 99"):
        run(batch=3)


def test_a_folder_with_no_record_is_used_with_a_warning(tmp_path):
    (tmp_path / "runs.csv").write_text(
        "problem,criterion,seed,budget,initial,measure,seconds,spent,error,final\n"
        "branin,sur,0,9,6,misclassified,1.5,9.0,inf,True\n"
    )
    with pytest.warns(sd.SeqDesignWarning, match="no record"):
        runs = compare("sur", "branin", 2, folder=tmp_path, checkpoints=1, **SMALL).runs
    assert (runs.seed.tolist(), runs.error[0]) == ([0, 1], np.inf)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] + 2 * x[1],
        lambda x: (x * [1, 2]).sum(),
        lambda x: x[..., 0] + 2 * x[..., 1],
        lambda b, a: a + 2 * b,
        lambda a, b: {"y": float(a + 2 * b), "other": 0},
    ],
)
def test_any_function_is_a_problem_in_one_line(function):
    problem = Problem({"a": (0, 1), "b": (0, 1)}, sd.Contour(1, "y"), function)
    assert problem.truth(np.array([[0.5, 0.25], [0.25, 1]])).tolist() == [1, 2.25]


def test_the_command_takes_options_and_a_problem_from_a_file(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import seqdesign as sd\n"
        "disc = sd.problems.Problem({'a': (0, 1), 'b': (0, 1)}, sd.Contour(0.5), lambda x: x @ x)\n"
    )
    strategies = ["-c", "echard-u", "-c", "targeted-mse@batch=2,kernel=matern32"]
    options = ["--plain", "--set", "budget=8", "--set", "initial=6", "--checkpoints", 1]
    where = ["-p", f"{tmp_path}/mine.py:disc", "--seeds", 2, "--lockstep", "-o", tmp_path / "out"]
    status, out, _ = cli("bench", *strategies, *options, *where)
    assert (status, "p_value" in out, "cpu_seconds" in out) == (0, True, True)
    runs = pd.read_csv(tmp_path / "out/runs.csv")
    assert json.loads(runs.options[3]) == {"batch": 2, "kernel": "matern32", "plain": True}
    assert (runs.spent.tolist(), runs.error.max() < 0.1) == ([8] * 4, True)
