import numpy as np
import pytest
from seqdesign_calibration import Calibration

import seqdesign as sd


def test_an_output_that_nobody_measured_is_predicted_over_the_posterior():
    # The measurements give a = 0.3 and b = 0.7, and drift is twice the sum plus the gap.
    space = sd.Space({"a": (0, 1), "b": (0, 1), "load": (1, 2)})
    goal = Calibration([{"load": 1, "sum": (1.0, 0.02), "gap": (-0.4, 0.02)}])
    study, runs = sd.Study(space, goal, seed=0), sd.design(space, 16, "sobol", seed=0)
    drift = (3 * runs.a + runs.b) * runs.load
    study.tell(runs.assign(sum=runs.a + runs.b, gap=runs.a - runs.b, drift=drift))
    right = 1.6 + np.sqrt(5) * 0.02 * np.array([-1.96, 1.96])
    found = study.predict(study.estimate().posterior.assign(load=1), outputs=["drift"])
    assert found.drift.quantile([0.025, 0.975]).tolist() == pytest.approx(right, abs=0.015)
    found = study.propagate("drift", {"load": 2}).loc["drift", ["q0.025", "q0.975"]]
    assert found.tolist() == pytest.approx(2 * right, abs=0.03)
    with pytest.raises(sd.InputError, match='lacks "load"'):
        study.propagate("drift")
