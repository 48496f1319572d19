import ast
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from botorch.models import SingleTaskGP
from gpytorch.kernels import RQKernel

import seqdesign as sd

from .cases import CASES, assert_agree, case


def exported(study, folder):
    return runpy.run_path(str(study.export(folder / "model.py")))


def told(inputs, function, count=12, **options):
    study = sd.Study(sd.Space(inputs), seed=0, **options)
    runs = sd.design(study.space, count, seed=0)
    study.tell(runs.assign(y=function(runs.to_numpy())))
    return study


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_file_predicts_as_the_study_does(name, tmp_path):
    study, points, expected = case(name)
    assert_agree(exported(study, tmp_path)["predict"](points), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_formula_is_that_of_the_curve_beside_it_whose_model_is_written_once(tmp_path):
    study, points, _ = case("formulas of curves")
    module = exported(study, tmp_path)
    row, plate = (module["curves"](points, name)["mean"] for name in ("row", "plate"))
    expected = (row**2).mean(axis=1) + row[:, 3] + np.nanmax(plate, axis=(1, 2))
    found = module["predict"](points)
    assert found["cells"] == pytest.approx(expected, abs=1e-9)
    assert found["third"] == pytest.approx(row[:, 2], abs=1e-9)
    arrays = re.findall(r'"array": [^{}]{400,}', module["DATA"])
    assert len(set(arrays)) == len(arrays) > 10


def test_it_needs_only_numpy_and_the_syntax_of_python_3_9(tmp_path):
    formula = {"formulas": {"y2": "max(y)"}, "composite": True, "goal": sd.Surface("y2")}
    study = told({"a": (0, 1)}, lambda X: list(np.sin(X * [1, 2, 3])), **formula)
    ast.parse(study.export(tmp_path / "model.py").read_text(), feature_version=(3, 9))
    script = (
        "import sys, model; print(model.predict([0.5])['y2'][0]);"
        "assert not {'scipy', 'pandas', 'torch', 'seqdesign'} & sys.modules.keys()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == pytest.approx(np.sin(1.5), abs=0.01)


def test_it_takes_rows_or_columns_and_names_a_mistake(tmp_path):
    study, points, expected = case("mixed")
    predict, point = exported(study, tmp_path)["predict"], points.iloc[3].to_dict()
    for X in (points.to_numpy()[3:4], points.drop(columns="g").values[3], point):
        assert predict(X)["y"] == pytest.approx([expected.y[3]])
    assert predict(point | {"metal": point["metal"].upper()})["y"] == pytest.approx([expected.y[3]])
    assert predict(points[:0])["y"].shape == (0,)
    for change, cause in [
        ({"metal": "tin"}, "not 'tin'"),
        ({"g": 1}, "fixed"),
        ({"a": 0}, "positive"),
    ]:
        with pytest.raises(ValueError, match=cause):
            predict(point | change)
    with pytest.warns(UserWarning, match="outside the bounds"):
        predict(point | {"a": 2})


def test_names_stay_data(tmp_path):
    names = ["'''+str(1/0)+'''", '"""\\', "θ\n#", "part", "array", '"{}"']
    study = told(dict.fromkeys(names, (0, 1)), lambda X: X.sum(axis=1), 20)
    module = exported(study, tmp_path)
    assert list(module["about"]()["inputs"]) == names
    assert module["predict"](dict.fromkeys(names, 0.5))["y"] == pytest.approx([3], abs=0.01)


def test_a_model_that_should_not_be_trusted_says_so_wherever_it_goes(tmp_path):
    study = told({"a": (0, 1)}, lambda X: np.random.default_rng(0).random(len(X)), 20)
    with pytest.warns(UserWarning, match="should not be trusted"):
        exported(study, tmp_path)["predict"]([0.5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": SingleTaskGP}, "the model SingleTaskGP"),
        ({"kernel": RQKernel}, "a kernel of your own"),
        ({"trend": lambda x: x**2}, "a trend that is a function"),
    ],
)
def test_code_of_anothers_is_refused(options, cause, tmp_path):
    with pytest.raises(sd.PluginError, match=f"cannot be exported, since it uses {cause}"):
        told({"a": (0, 1)}, np.sin, **options).export(tmp_path / "model.py")
    assert not (tmp_path / "model.py").exists()


def test_it_replaces_an_earlier_export_but_never_the_simulator(tmp_path):
    study, path = case("plain")[0], tmp_path / "model.py"
    assert study.export(path).read_text() == study.export(path).read_text()
    path.write_text("def simulate(x): ...")
    with pytest.raises(sd.InputError, match="is not seqdesign's to replace"):
        study.export(path)
    assert path.read_text() == "def simulate(x): ..."
