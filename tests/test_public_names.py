"""What a release makes public stays public. Add to these lists; never take from them."""

import pytest

import seqdesign as sd

PUBLIC = {
    "": (
        "Contour Desirability Failure InputError Integer MRobust Maximum Minimum PluginError "
        "Quantile Real Region SeqDesignError SeqDesignWarning SimulatorError Space StoreError "
        "Study Surface VRobust baselines bench criteria design designs models problems report "
        "simulators testing "
    ),
    "baselines": ("equal_allocation two_stage "),
    "bench": ("Comparison compare "),
    "criteria": (
        "AugmentedEI Averaged BoundaryEI ClusteredGEI Comp ConstrainedEI ContourEI DesirabilityEI "
        "EchardU ExpectedFeasibility GeneralisedEI IMSE LogContourEI LogMultiContourEI MIMSE "
        "MultiContourEI PercentileEI QuantileEI RobustEI SUR TargetedIMSE TargetedMSE "
        "VorobevDeviation WeightedEI WeightedUniform marginals qContourEI qIMSE "
    ),
    "designs": ("Quality central_composite_discrepancy design quality "),
    "models": (
        "BayesianKriging Cubic Derivatives Exponential Kriging Matern MultiFidelityKriging "
        "OrthogonalRegression StochasticKriging "
    ),
    "problems": ("Problem get "),
    "report": (
        "plot_contour plot_convergence plot_effect plot_leave_one_out plot_noise plot_pairs "
        "plot_region plot_replicates plot_residuals plot_sensitivity plot_surface "
        "plot_uncertainty write_html "
    ),
    "simulators": ("Command PythonFunction Table "),
    "testing": ("CheckError check_criterion check_design check_model "),
    "Space": ("candidates dim from_unit inputs to_unit "),
    "Study": (
        "abandon ask budget convergence diagnostics effect estimate goal initial integral kernel "
        "model predict run runs score seed sensitivity space stop_reason tell transform "
    ),
}


@pytest.mark.parametrize("home", PUBLIC)
def test_the_public_names_are_exactly_these(home):
    owner = getattr(sd, home) if home else sd
    names = getattr(owner, "__all__", [name for name in vars(owner) if name[0] != "_"])
    assert sorted(names) == PUBLIC[home].split()
    assert all(hasattr(owner, name) for name in names)
