import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import seqdesign as sd

MIXED = sd.Space({"a": (-2, 6), "b": sd.Real(1e-4, 1, log=True), "c": sd.Integer(1, 5)})


def test_each_kind_of_input_has_its_own_middle():
    assert MIXED.to_unit([2, 1e-2, 3]) == pytest.approx([0.5, 0.5, 0.5])


def test_the_corners_of_the_cube_are_exactly_the_bounds():
    assert MIXED.from_unit([[0, 0, 0], [1, 1, 1]]).tolist() == [[-2, 1e-4, 1], [6, 1, 5]]


@given(st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_the_maps_to_and_from_the_cube_are_inverse(unit):
    assert MIXED.to_unit(MIXED.from_unit(unit)) == pytest.approx(unit, abs=1e-12)


def test_sampling_gives_each_whole_value_an_equal_share():
    points = MIXED.from_unit(MIXED.domain.sample(1000, np.random.default_rng(0)))
    assert np.bincount(points[:, 2].round().astype(int))[1:] == pytest.approx([200] * 5, abs=4)


def test_candidates_ignore_other_columns_and_repeats():
    table = pd.DataFrame({"note": list("xyz"), "a": [0.5, 0.1, 0.5]})
    assert sd.Space({"a": (0, 1)}, candidates=table).candidates.a.tolist() == [0.1, 0.5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Space({"x": (2, 1)}), '"x".*reversed'),
        (lambda: sd.Space({"x": (1, 1)}), "Both bounds"),
        (lambda: sd.Space({"x": (0, np.inf)}), "finite"),
        (lambda: sd.Space({"x": "3"}), r"\(low, high\)"),
        (lambda: sd.Space({}), "at least one"),
        (lambda: sd.Space({"run": (0, 1)}), "Rename"),
        (lambda: sd.Real(0, 1, log=True), "above zero"),
        (lambda: sd.Integer(0.5, 3), "whole number"),
        (lambda: sd.Space({"x": (0, 1)}, candidates={"x": [0.5, 2]}), "outside its bounds"),
        (lambda: sd.Space({"x": (0, 1)}, candidates={"z": [0.5]}), 'no column "x"'),
    ],
)
def test_a_faulty_space_names_the_cause(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()
