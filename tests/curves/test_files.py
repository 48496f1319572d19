"""A file of columns gives the right curve, or is refused with the cause."""

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.tables import CurveFile


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, **options):
        (tmp_path / "out.dat").write_text(text, newline="", encoding="utf-8")
        return CurveFile("out.dat", column, **options).read("volts", tmp_path).latest.as_given()

    return read


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (" 0.0e+00  1.0e+00 \n 5.0e-01  3.0e+00 \n", None),
        (" 0 9 0 1\n 0.5 9 0.5 3\n", 4),
        ("# Force coefficients\n# Time \tCd \tCl\n0\t9\t1\n0.5\t9\t3\n", "Cl"),
        ("# Probe 0 (0 0 0)\n#  Time\n0 (9 1 9)\n0.5 (9 3 9)\n", 3),
        ("# Time\tforce\n0\t(100 1 300)\n0.5\t(100 3 300)\n", 3),
        ("time,volts\r\n0,1\r\n0.5,3\r\n", None),
        ("volts,time\n1,0\n3,0.5\n", None),
        ("Results, March\nTIME [s], AMPS, VOLTS [V]\n0, 9, 1\n0.5, 9, 3\nAverage, 9, 2\n", None),
        ("time amps volts\ns A V\n0 9 1\n0.5 9 3\nElapsed: 3.2 s\n", None),
        ("t;volts;\n0;1,0;\n0,5;3;\n", None),
        ("0,0 1,0\n0,5 3,0\n", None),
        ("| t | volts |\n|---|---|\n| 0 | 1 |\n| 0.5 | 3 |\n", None),
        ('VARIABLES = "t" "amps" "volts"\nZONE I=2\n0 9 1\n0.5 9 3\n', None),
        ("0 GAMG 1.0D0\n0.5 GAMG 3.0D0\n", 3),
        ("2024 results\n2\n0 1\n0.5 3\n", None),
        ("2024-03-01\nt,v\n0,1\n0.5,3\n", None),
        ("2 2\n0 1\n0.5 3\n", None),
    ],
)
def test_a_solvers_file_of_columns_is_read(text, column, read):
    assert read(text, column).to_dict() == {0: 1, 0.5: 3}


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("t\tv\n0\t950.5\n1\t1,500.5\n2\t2,500\n", [950.5, 1500.5, 2500]),
        ('t,v\n0,950.5\n1,"1,500"\n2,(2.5)\n', [950.5, 1500, -2.5]),
        ("t v\n0.0-1.5\n1.0 2.5\n2.0-3.5E+00\n", [-1.5, 2.5, -3.5]),
        ("t,v\n0,1\n1,\n2,-inf\n", [1, np.nan, -np.inf]),
        ("# t v\n0 1\n1 2\n2 8\n3 9\n# t v\n2 3\n3 4\n", [1, 2, 3, 4]),
        ("0 7\n1 8\n2 9\nRestarted\n0 1\n1 2\n2 3\n", [1, 2, 3]),
        ("0 1\n1 2\n2 3\n\n1 4\n0 5\n", [1, 2, 3, 4, 5]),
    ],
)
def test_its_numbers_are_read_as_a_tables_and_a_restart_wins(text, right, read):
    np.testing.assert_array_equal(read(text), right)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,volts\n0,\n1,\n", 'no numbers in column "volts"'),
        ("volts,time,amps\n5,0,1\n3,1,1\n", "its own axis"),
        ("t\tv\n0\t950\n1\t1,500\n2\t990\n", "two ways"),
        ("t,v\n0,1,500\n1,2,500\n", "3 columns of numbers under the names"),
        ("volts\n1,5\n2,5\n", "2 columns of numbers under the names"),
        ("t v\n0 ****\n1 2.5\n2 3.5\n", "row 2.*overflowed"),
        ("t v\n0 1.5\n1\n2 3.5\n3 4.5\n", "row 3 has 1 cells"),
        ("t,v\n0,1.5\nabc,2\n2,3.5\n", '"abc"'),
        ("# node 1\n0 1.5\n1 2.5\n\n# node 2\n0 10\n1 20\n", "row 6 starts another block"),
        ("t,node,volts\n0,1,5\n1,1,6\n0,2,7\n1,2,8\n", "row 4 starts another block"),
        ("day,v\n01/02/2024,1\n01/03/2024,2\n", "day could be first or second"),
        ("t v\n0.0****\n1 2.5\n2 3.5\n3 4.5\n", "row 2 has 1 cells"),
        ("t v\n0 1.5k\n1 2.5\n2 3.5\n", '"1.5k"'),
        ("t,v\nn/a,1.5\n1,2.5\n2,3.5\n", 'row 2: "n/a"'),
        ("t,v\n0,about 1\n1,2.5\n2,3.5\n", "row 2"),
        ("t v\n0 1.5\n1.0****\n2 3.5\n3 4.5\n", "row 3 has 1 cells"),
        ("t v\n0 1\n", "fewer than two rows"),
    ],
)
def test_a_file_that_would_give_a_wrong_curve_is_refused(text, message, read):
    with pytest.raises(sd.InputError, match=message):
        read(text)


def test_the_decimal_mark_can_be_given(read):
    assert read("t\tv\n0\t950\n1\t1,500\n", decimal=".").tolist() == [950, 1500]


@pytest.mark.parametrize(
    "text",
    [
        "date,v\n2024-01-02,1\n2024-01-13 06:00,3\n",
        "Datum;v\n02.01.2024;1\n13.01.2024 06:00;3\n",
        'day,v\n"January 2, 2024",1\n13 Jan 2024 06:00,3\n',
        "1/2/2024 0:00 1\n1/13/2024 6:00 3\n",
        "day,time,volts\n02-Jan-2024,00:00,1\n13-Jan-2024,06:00,3\n",
        "gauge,date,volts\nA,2024-01-02T00:00,1\nA,2024-01-13T06:00,3\n",
    ],
)
def test_dates_are_an_axis(text, read):
    found = read(text, axis="date" if "gauge" in text else 1)
    assert found.to_dict() == {pd.Timestamp("2024-01-02"): 1, pd.Timestamp("2024-01-13 06:00"): 3}


def test_a_workbook_gives_a_curve(tmp_path):
    flow = pd.Series([1.5, 3.0], pd.date_range("2024-01-02", periods=2, name="day"), name="flow")
    flow.to_excel(tmp_path / "g.xlsx", startrow=2)
    assert CurveFile("g.xlsx").read("flow", tmp_path).as_given().to_dict() == flow.to_dict()
