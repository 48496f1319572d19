import io
import runpy
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

BOX = {"width": (5, 20), "height": (10, 30)}
RIGHT = [[10, 20, 101.5], [12, 25, 80.25]]
ROWS = "10 20 101.5\n12 25 80.25\n"
EXPORTS = {
    "Ansys": "#\n# Parameters:\n#,P1 - width [mm],P2 - height [mm],P3 - y [MPa]\n#\n"
    "Name,P1,P2,P3\nDP 0,10,20,101.5\nDP 1,12,25,80.25\n",
    "R with tabs": '"width"\t"height"\t"y"\n"3"\t10\t20\t101.5\n"7"\t12\t25\t80.25\n',
    "R with names": "width height y\nbase 10 20 101.5\nwide 12 25 80.25\n",
    "R with commas": '"width","height","y"\n"1",10,20,101.5\n"2",12,25,80.25\n',
    "R with a last comma": "width,height,y,\n1,10,20,101.5,\n2,12,25,80.25,\n",
    "Tecplot": f'TITLE = "t"\nVARIABLES = "width"\n"height" "y"\nZONE I=2, F=POINT\n{ROWS}',
    "Fluent": f'"report"\n"width" "height etc.."\n("width" "height" "y")\n{ROWS}',
    "numbered": f"# Column 1: width [mm]\n# Column 2: height\n# Column 3: y\n{ROWS}",
    "GROMACS": f'@ xaxis label "width (nm)"\n@ s0 legend "height"\n@ s1 legend "y"\n{ROWS}',
    "ARFF": "@relation r\n@attribute width real\n@attribute 'height' real\n@attribute y real\n"
    "@data\n10,20,101.5\n12,25,80.25\n",
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_names_are_found_where_the_tool_puts_them(tool, study):
    Path("runs.txt").write_text(EXPORTS[tool])
    (own := study(BOX)).tell("runs.txt")
    assert own.runs[[*BOX, "y"]].values.tolist() == RIGHT


def test_a_workbook_in_the_strict_form_is_read(study):
    old, new = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    pd.DataFrame(RIGHT, columns=[*BOX, "y"]).to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile("runs.xlsx", "w") as target:
        for name in source.namelist():
            data = source.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for part in (b"spreadsheetml/", b"officeDocument/"):
                data = data.replace(old + part + b"2006/", new + part)
            target.writestr(name, data)
    (own := study(BOX)).tell("runs.xlsx")
    assert own.runs[[*BOX, "y"]].values.tolist() == RIGHT


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow", "records"])
def test_other_libraries_frames_are_read_by_name(kind, square):
    columns = {"b": [0.1, 0.2], "a": [0.9, 0.8]}
    if kind == "records":
        frame = pd.DataFrame(columns).to_records(index=False)
    elif kind == "arrow":
        frame = pytest.importorskip("pyarrow").table(columns)
    else:
        frame = getattr(
            pytest.importorskip("polars"), f"{'Lazy' if kind == 'lazy' else 'Data'}Frame"
        )(columns)
    study = sd.Study(square, budget=8, initial=8, seed=0).run(lambda a, b: 10 * a + b)
    assert study.predict(frame).y.tolist() == pytest.approx([9.1, 8.2], abs=0.05)
    assert sorted(sd.Space(square.inputs, candidates=frame).candidates.a) == [0.8, 0.9]
    if kind != "lazy":
        predict = runpy.run_path(str(study.export("model.py")))["predict"]
        assert predict(frame)["y"] == pytest.approx([9.1, 8.2], abs=0.05)


def test_a_further_output_in_another_letter_case_is_the_same_column(study):
    (own := study()).tell({"a": [0.1], "y": [1], "Stress": [310]})
    own.tell({"a": [0.6], "y": [2], "stress": [180]})
    assert own.runs.Stress.tolist() == [310, 180]


def test_too_many_points_are_refused_before_any_row_is_matched(study, monkeypatch):
    monkeypatch.delattr("seqdesign.store._teller.ResultMatcher")
    many = {"a": np.linspace(0, 1, 200_001), "y": np.zeros(200_001)}
    for action in (study().tell, study().enqueue):
        with pytest.raises(sd.InputError, match="limit is 200,000"):
            action(many)


def test_outputs_that_are_no_derivatives_are_not_searched_for_directions(square, monkeypatch):
    monkeypatch.delattr("seqdesign.store._derivatives.derivatives_of")
    names = [f"y{k}" for k in range(200)]
    study = sd.Study(square, sd.Region(dict.fromkeys(names, (0, 0.5))))
    study.tell(pd.DataFrame(np.full((1, 202), 0.5), columns=["a", "b", *names]))
    assert study.runs[names].to_numpy().tolist() == [[0.5] * 200]
