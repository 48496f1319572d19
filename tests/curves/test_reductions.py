"""A reduction has no value where it makes no sense."""

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

SPACE = sd.Space({"ohms": (500, 2000)})
TIMES = np.arange(201) * 1e-5


def charging(ohms, steps=201):
    return pd.Series(1 - np.exp(-1e6 * TIMES / ohms), TIMES).iloc[:steps]


def reduced(formula, simulate):
    ohms, study = np.linspace(500, 2000, 7), sd.Study(SPACE, sd.Surface("volts"))
    study.tell(pd.DataFrame({"ohms": ohms, "volts": [simulate(each) for each in ohms]}))
    study.formulas = {"f": formula}
    return study.runs.f.to_numpy()


def aborting(ohms):
    return charging(ohms, 31 if ohms > 1500 else 201)


def test_a_transient_that_was_cut_short_does_not_win_a_minimum():
    study = sd.Study(SPACE, sd.Minimum("f"), budget=8, seed=0, formulas={"f": "last(volts)"})
    with pytest.warns(sd.SeqDesignWarning, match="stops short"):
        answer = study.run(lambda ohms: {"volts": aborting(ohms)}).estimate()
    assert answer.point["ohms"] <= 1500
    assert answer.value == pytest.approx(1 - np.exp(-2000 / answer.point["ohms"]))


def test_a_stump_keeps_only_what_lies_within_it():
    for formula in ("max(volts)", "integral(volts)", "last_crossing(volts, 0.1)"):
        assert np.isnan(reduced(formula, aborting)).tolist() == [False] * 5 + [True] * 2
    for formula in ("at(volts, 0.0002)", "first_crossing(volts, 0.1)"):
        assert reduced(formula, aborting) == pytest.approx(reduced(formula, charging))


@pytest.mark.parametrize(
    "simulate",
    [
        lambda ohms: charging(ohms, int(ohms) // 10),
        lambda ohms: charging(ohms).loc[: 1.5e-6 * ohms],
        lambda ohms: charging(ohms / 5).loc[: 1.6e-6 * ohms] * ohms,
    ],
    ids=["an input sets the end", "an event ends it", "it reaches a steady state"],
)
def test_a_curve_that_was_meant_to_end_early_has_a_last_value(simulate):
    right = [simulate(ohms).iloc[-1] for ohms in np.linspace(500, 2000, 7)]
    assert reduced("last(volts)", simulate) == pytest.approx(right)


def test_a_response_that_has_not_settled_counts_as_later_than_the_end():
    found = reduced("last_crossing(abs(volts - 1), 0.15)", charging)
    assert found[:3] == pytest.approx(-np.log(0.15) * np.array([500, 750, 1000]) * 1e-6, rel=1e-3)
    assert (np.diff([TIMES[-1], *found[3:]]) > 0).all()
