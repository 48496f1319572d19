"""A goal written outside seqdesign, from public names alone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import seqdesign as sd

SOURCE = """
from dataclasses import dataclass
import seqdesign as sd

@dataclass(frozen=True)
class Said(sd.goals.Answer):
    summary: str

@dataclass(frozen=True)
class Plugin(sd.Goal):
    kind = "counting"
    word: str = "runs"

    def plan(self, space, noisy):
        return sd.goals.Plan("imse")

    def estimate(self, evidence):
        return Said(f"{len(evidence.y)} {self.word}.")

    def sections(self, study):
        return [sd.report.Section("Its own part", "<b>")]
"""
exec(SOURCE, written := {"__name__": __name__})
Counting, Said = written["Plugin"], written["Said"]


def test_a_registered_goal_works_from_a_study_file_and_is_stored(install, cli, tmp_path):
    install("counting_goal", "seqdesign.goals", "counting", SOURCE)
    file = tmp_path / "study.toml"
    text = (
        'budget = 6\n[goal]\nkind = "counting"\nword = "calls"\n[simulator]\nproblem = "forrester"'
    )
    file.write_text(text)
    assert "6 calls." in cli("run", file)[1]
    page = file.with_suffix(".html").read_text()
    assert "Its own part" in page
    assert "&lt;b&gt;" in page
    file.write_text(text.replace("calls", "tries"))
    assert "word was 'calls' and is now 'tries'" in cli("run", file)[2]


class NoEstimate(sd.Goal):
    kind = "none"
    plan = Counting.plan


@dataclass(frozen=True)
class NoSummary(Counting):
    def estimate(self, evidence):
        return 3


class ContourWithNoSummary(sd.Contour):
    def estimate(self, evidence):
        return 3


@dataclass(frozen=True)
class Restless(Counting):
    def estimate(self, evidence):
        return Said(str(np.random.default_rng().random()))


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (NoEstimate, 'NoEstimate lacks "estimate"'),
        (NoSummary, "gave 3"),
        (lambda: ContourWithNoSummary(1), "gave 3"),
    ],
)
def test_a_faulty_goal_is_refused_before_any_run(goal, message, square):
    calls = []
    with pytest.raises(sd.PluginError, match=message):
        sd.Study(square, goal(), 10).run(calls.append)
    assert not calls


def test_a_goal_that_says_it_is_verified_is_not_tried_on_made_up_results(square):
    class Verified(NoSummary):
        is_verified = True

    assert len(sd.Study(square, Verified(), 10).ask()) == 1


def test_the_check_finds_an_answer_that_does_not_repeat():
    with pytest.raises(sd.testing.CheckError, match="repeatability"):
        sd.testing.check_goal(Restless())


def manuals_goal():
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    example = page.split("## Write a goal")[1].split("```python\n")[1].split("\nstudy = ")[0]
    exec(example, written := {"__name__": __name__})
    return written["Average"]


def test_the_manuals_goal_works_with_an_environment_and_a_fidelity(tmp_path):
    meshes = sd.Fidelity({"coarse": 0.2, "fine": 1})
    space = sd.Space({"a": (0, 1), "u": sd.distribution("normal", mean=0, sd=0.5), "mesh": meshes})

    def simulate(a, u, mesh):
        return a + u**2 + (mesh == "coarse") * (1 + 0.3 * a)

    goal = manuals_goal()(environment=["u"])
    study = sd.Study(space, goal, 12, seed=0, path=tmp_path / "study.db").run(simulate)
    assert study.estimate().value == pytest.approx(0.75, abs=0.01)
    assert study.predict({"a": [0.2]}).y.item() == pytest.approx(0.45, abs=0.01)
    assert set(study.runs.mesh[study.steps.chosen_by == "imse"]) == {"coarse", "fine"}
    assert "u is left to chance" in sd.report.write_html(study, tmp_path / "a.html").read_text()


def test_a_goals_own_rule_chooses_runs_under_its_name(square):
    corners = sd.goals.Rule("corner", lambda turn: turn.left < 3, lambda turn: np.eye(2))

    class Cornered(Counting):
        def plan(self, space, noisy):
            return sd.goals.Plan("imse", rules=[corners])

    study = sd.Study(square, Cornered(), 7, 4, seed=0).run(np.sum)
    assert study.steps.chosen_by.tolist()[4:] == ["imse", "corner", "corner"]
    assert study.runs[["a", "b"]][-2:].to_numpy().tolist() == [[1, 0], [0, 1]]
