"""A goal written outside seqdesign, from public names alone."""

from dataclasses import dataclass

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
