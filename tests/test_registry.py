import pytest

import seqdesign as sd
from seqdesign import registry

NEAREST = """
from botorch.acquisition import AnalyticAcquisitionFunction

class Plugin(AnalyticAcquisitionFunction):
    '''Go to one spot.'''
    def __init__(self, model, level, spot=0.25):
        super().__init__(model)
        self.spot = spot
    def forward(self, X):
        return -(X - self.spot).square().sum((-1, -2))
"""


@pytest.mark.parametrize("kind", [kind for kind in registry.GROUPS if kind != "likelihood"])
def test_every_built_in_loads_through_its_entry_point_and_has_a_summary(kind):
    entries = registry.entries(kind)
    assert entries
    for entry in entries:
        assert callable(registry.load(kind, entry.name))
        assert registry.summary(kind, entry.name).endswith(".")


def test_a_strangers_criterion_runs_with_its_option(install, square):
    install("spot", "seqdesign.criteria", "spot", NEAREST)
    study = sd.Study(square, sd.Contour(1), 5, 4, 0, "spot", criterion_options={"spot": 0.7})
    assert study.run(sum).runs.loc[4, ["a", "b"]].tolist() == pytest.approx([0.7, 0.7], abs=2e-3)


def test_a_broken_plugin_fails_only_the_study_that_asks_for_it(install, square):
    install("wreck", "seqdesign.criteria", "wreck", "raise ImportError('no wheels')")
    assert len(sd.Study(square, sd.Contour(1), 5, seed=0).run(sum).runs) == 5
    with pytest.raises(sd.PluginError, match=r'"wreck".*no wheels'):
        sd.Study(square, sd.Contour(1), 5, criterion="wreck")


def test_two_plugins_with_one_name_are_both_named(install):
    install("first", "seqdesign.criteria", "twin", NEAREST)
    install("second", "seqdesign.criteria", "twin", NEAREST)
    with pytest.raises(sd.PluginError, match='"first", "second"'):
        registry.load("criterion", "twin")


def test_an_unknown_name_or_option_gets_the_nearest(square):
    with pytest.raises(sd.InputError, match='Did you mean "contour-ei"'):
        sd.Study(square, sd.Contour(1), 9, criterion="contour_ei")
    with pytest.raises(sd.InputError, match='Did you mean "alpha"'):
        sd.Study(square, sd.Contour(1), 9, criterion="contour-ei", criterion_options={"alfa": 1})


def test_an_argument_that_nobody_supplies_is_named(square):
    with pytest.raises(sd.PluginError, match='"contour-ei" needs "level"'):
        sd.Study(square, sd.Contour([1, 2]), 9, criterion="contour-ei")
