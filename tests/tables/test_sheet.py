import io

import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.tables import Wanted, read_sheet, to_csv


def read_points(path, names):
    return sd.Space(dict.fromkeys(names, (0, 1))).points_in(path)


NAMES = ["größe", "y"]
CLEAN = "größe,y\n1.5,1000\n-2,0.25\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "decimal commas": "größe;y\n1,5;1000\n-2;0,25\n".encode(),
    "title and blanks": "Results, March\n\ngröße,y\n1.5,1000\n,\n-2,0.25\n\n".encode(),
    "case, order, extras": "Y,note, Größe \n1000,ok,1.5\n0.25,,-2\n".encode(),
    "numpy": ("# " + CLEAN.replace(",", " ") + "# end\n").encode(),
    "fortran": "größe,y\n1.5,1.0D+03\n-2,2.5d-1\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED[form])
    assert read_points(tmp_path / "t.csv", NAMES).to_numpy().tolist() == [[1.5, 1000], [-2, 0.25]]


def test_a_workbook_reads_like_its_csv(tmp_path):
    pd.read_csv(io.StringIO(CLEAN)).to_excel(tmp_path / "t.xlsx", index=False, startrow=2)
    assert read_points(tmp_path / "t.xlsx", NAMES).to_numpy().tolist() == [[1.5, 1000], [-2, 0.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n\n3,n/a\n", r'row 4: "n/a" in column "y" is not a number'),
        ("x,z\n1,2\n", r'no column "y".*"x", "z"'),
        ("x,y,y\n1,2,3\n", 'more than one column "y"'),
        ("x,y\n1,\n", 'row 2: column "y" needs a finite number'),
        ("x,y\n1,5,2,5\n", "row 2 has more cells"),
        ('x,y\n1,"1,234"\n', "decimals or thousands"),
        ("x;y\n0,5;1.234\n", '"1.234" in column "y"'),
        ("x,y\n#DIV/0!,2\n", "row 2.*is not a number"),
        ("", "is empty"),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(sd.InputError, match=message):
        read_points(tmp_path / "t.csv", ["x", "y"])


def test_written_text_is_no_formula_and_reads_back(tmp_path):
    text = to_csv(pd.DataFrame({"=a": [-1.5], "reason": ["@cmd"]}))
    assert text == "'=a,reason\n-1.5,'@cmd\n"
    (tmp_path / "t.csv").write_text(text)
    assert read_sheet(tmp_path / "t.csv", Wanted(["=a"])).numbers("=a").tolist() == [-1.5]


def test_a_stray_byte_that_hides_a_name_is_refused_with_the_encoding(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode() + b"# \xb5\n")
    with pytest.raises(sd.InputError, match=r'taken to be cp125.*no column "größe"'):
        read_points(tmp_path / "t.csv", NAMES)
