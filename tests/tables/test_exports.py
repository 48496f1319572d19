"""Results as other tools export them: read rightly, or refused with the cause."""

import re
import warnings

import numpy as np
import openpyxl
import pytest

import seqdesign as sd

SPACE = sd.Space({"n": sd.Integer(1, 8), "load": (500, 5000)})
HEAD, ROWS = "n,load,stress\n", "2,1250.5,1534.25\n4,3400,-87.125\n"
BOTH, SECOND = [1534.25, -87.125], [np.nan, -87.125]


def told(path, content=None, **options):
    """The study, and all that it said."""
    if content is not None:
        path.write_text(content, encoding="utf-8")
    study = sd.Study(SPACE, sd.Contour(0, "stress"))
    with warnings.catch_warnings(record=True, action="always") as said:
        found = study.tell(path, **options)
    return study, " ".join([found.summary, *(str(each.message) for each in said)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results"


READ = [
    ("% Model,beam\n% " + HEAD + ROWS, BOTH, "2 new, 0 failed, 0 known"),
    ("% n  load  stress  mass\n2 1250.5 1534.25 40\n4 3400 -87.125 128\n", BOTH, '"mass"'),
    ("n,load [kN],stress (MPa),who\n" + ROWS, BOTH, r'"stress \(MPa\)". Ignored: "who"'),
    ("n load (kN) stress [N/mm^2]\n" + ROWS.replace(",", " "), BOTH, "2 new"),
    ("n  load  Max strain  stress\n2  1250.5  1  1534.25\n4  3400  2  -87.125\n", BOTH, "strain"),
    (HEAD + "1,kN,MPa\n" + ROWS, BOTH, r"2 \(units\)"),
    ("id," + HEAD + "A,2,1250.5,1534.25\nB,4,3400,-87.125\nTotal,6,4650.5,1447\n", BOTH, "Total"),
    ("id," + HEAD + "#1,2,1250.5,1534.25\n#2,4,3400,-87.125\n", BOTH, "2 new"),
    ("id," + HEAD + "min,2,1250.5,1\nmid,3,2000,2\nmax,4,3400,3\n", [1, 2, 3], "3 new"),
    (HEAD + ROWS + "\n3,2325.25,723.5625\n", BOTH, "mean"),
    (HEAD + ROWS.replace("\n4", f"\n{HEAD}4"), BOTH, "header again"),
    (
        "n  load    stress   sag\n2  1250.5           0.7\n4  3400    -87.125  0.9\n",
        SECOND,
        "1 failed",
    ),
    *(
        (HEAD + ROWS.replace("1534.25", cell), SECOND, "1 failed")
        for cell in ("NA", "#N/A", "failed")
    ),
    ("n,load,stress,status\n2,1250.5,0,FAILED\n4,3400,-87.125,ok\n", SECOND, "1 failed"),
    (HEAD + "2,1250.5,15.3%\n4,3400,8%\n", [0.153, 0.08], "15.3% is read as 0.153"),
    (HEAD + "2,1250.5,TRUE\n4,3400,False\n", [1, 0], "2 new"),
    (HEAD + "2,1250.5,pass\n4,3400,fail\n", [1, 0], "passes and fails"),
    ("n;load;stress\n2;1 250,5;1.534\n4;3\xa0400;987,5\n", [1534, 987.5], "2 new"),
    (HEAD + '2,1250.5,"1,534"\n4,"3,400",(87.125)\n', [1534, -87.125], "2 new"),
]


@pytest.mark.parametrize(("content", "stresses", "message"), READ)
def test_an_ordinary_table_is_read_and_tell_says_how(content, stresses, message, path):
    study, said = told(path, content)
    np.testing.assert_array_equal(study.runs.stress, stresses)
    assert study.runs.load.tolist()[:: len(stresses) - 1] == [1250.5, 3400]
    assert re.search(message, said)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n;load;stress\n2;1250;1.534\n4;3400;987\n", 'row 2: "1.534".*two ways'),
        ("n,load,stress,comment\n2,1250.5,1,534.25\n4,3400,987,ok\n", 'row 2: "1,534.25"'),
        ("n,load,stress,sag\n2,1250.5,1,534.25\n4,3400,987\n", 'row 2: "1,534.25"'),
        ("n load stress sag\n2 1250.5 0.7\n4 3400 -87.125 0.9\n", "row 2 has 3 cells"),
        (HEAD + "2,1250.5,12 MPa\n", "Write the number alone"),
        (HEAD + "2,1250.5,15%\n4,3400,8\n", "has no %"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_row(content, message, path):
    with pytest.raises(sd.InputError, match=message):
        told(path, content)


def test_the_user_can_settle_the_decimal_mark_and_look_before_storing(path):
    content = "n;load;stress\n2;1250;1.534\n4;3400;#DIV/0!\n"
    runs = told(path, content, decimal=",")[0].runs
    assert (runs.stress[0], runs.reason[1]) == (1534, "#DIV/0!")
    study, said = told(path, decimal=".", dry_run=True)
    assert study.runs.empty
    assert "1 new, 1 failed, 0 known; nothing is stored" in said


def test_a_standard_error_is_found_in_any_case_and_beside_a_unit(path):
    study, _ = told(path, "N,LOAD,STRESS [MPa],STRESS_SE [MPa]\n2,1250.5,3,0.5\n")
    assert study.runs.stress_se.item() == 0.5


def workbook(path, active=0, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, stress in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["n", "load", "stress"], [2, 1250.5, stress]] if stress else [["Notes"]]:
            sheet.append(row)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
    book.active = active
    book.save(path)
    return path


def test_of_several_tables_the_named_sheet_is_read_and_a_hidden_one_is_not(path):
    assert told(workbook(path, 1, ["old"], old=1, notes=0, new=2))[0].runs.stress.item() == 2
    with pytest.raises(sd.InputError, match=r'sheets "old", "new".*--sheet'):
        told(workbook(path, 1, old=1, new=2))
    assert told(path, sheet="old")[0].runs.stress.item() == 1
    with pytest.raises(sd.InputError, match="formula with no saved value"):
        told(workbook(path, data="=B2*2"))


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "сила"), ("cp1252", "T [°C]"), ("utf-8", "°µ"), ("utf-8", "揚力")]
)
def test_a_common_encoding_is_found(page, name, path):
    path.write_bytes(f"n,load,{name}\n{ROWS}".encode(page))
    study = sd.Study(SPACE, sd.Contour(0, name))
    study.tell(path)
    assert study.runs[name].tolist() == BOTH


def test_a_russian_reason_under_plain_names_is_not_garbled(path):
    reason = "Решение не сошлось за отведённое число итераций"
    path.write_bytes(f"n,load,stress,reason\n2,600,1,\n3,700,,{reason}\n".encode("cp1251"))
    assert told(path)[0].runs.reason[1] == reason


@pytest.mark.parametrize(("page", "name"), [("cp932", "揚力"), ("cp850", "Höhe")])
def test_a_rarer_code_page_is_refused_until_it_is_named(page, name, path, cli):
    path.write_bytes(f"n,load,{name}\n{ROWS}".encode(page))
    (file := path.with_name("s.toml")).write_text(
        f'[inputs]\nn = [1, 8]\nload = [500, 5000]\n[goal]\nkind = "surface"\noutput = "{name}"',
        encoding="utf-8",
    )
    assert re.search(r"taken to be cp125\d; --encoding", cli("tell", file, path)[2])
    assert 'cannot be read as "cp9"' in cli("tell", file, path, "--encoding", "cp9")[2]
    assert "2 new" in cli("tell", file, path, "--encoding", page)[2]


@pytest.mark.parametrize(
    ("bounds", "cells", "right"),
    [
        ((0, 100), "45% 60%", [45, 60]),
        ((20, 90), "45% 60%", [45, 60]),
        ((0, 1), "45% 60%", [0.45, 0.6]),
        ((0, 2), "45% 150%", [0.45, 1.5]),
        ([25, 50, 75], "25% 75%", [25, 75]),
        ((0, 5), "1% 2%", None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has percentages")
def test_an_inputs_bounds_say_what_a_percentage_is(bounds, cells, right, path):
    book = openpyxl.Workbook()
    book.active.append(["h", "y"])
    for k, cell in enumerate(cells.split(), 2):
        book.active.append([float(cell[:-1]) / 100, k])
        book.active.cell(k, 1).number_format = "0%"
    book.save(sheet := path.with_suffix(".xlsx"))
    path.write_text("h,y\n" + "".join(f"{cell},{k}\n" for k, cell in enumerate(cells.split())))
    for file in (path, sheet):
        study = sd.Study(sd.Space({"h": sd.Choice(bounds) if isinstance(bounds, list) else bounds}))
        if right is None:
            with pytest.raises(sd.InputError, match=r"could be 0\.01 or 1"):
                study.tell(file)
        else:
            study.tell(file)
            assert study.runs.h.tolist() == right


@pytest.mark.parametrize("seed", range(4))
def test_a_random_table_gives_its_own_values_or_a_refusal_that_names_the_cause(seed, path):
    rng, read = np.random.default_rng(seed), 0

    def one_of(*options):
        return options[rng.integers(len(options))]

    for _ in range(60):
        size, places = rng.integers(2, 7), one_of(0, 1, 2, 3, 4)
        mark, gap = one_of((".", ""), (".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"))
        delimiter = one_of(";", "\t", "|", *[","] * (mark == "."), *[" "] * (gap != "\xa0"))
        loads, stresses = rng.uniform(500, 5000, size), rng.normal(0, 10.0 ** rng.integers(5), size)
        loads, stresses = loads.round(places + 1), stresses.round(places)
        stresses[1:][rng.random(size - 1) < 0.2] = np.nan
        quote = '"' * (delimiter == gap and one_of(True, False))

        def cell(value, places, mark=mark, gap=gap, quote=quote):
            text = f"{value:,.{places}f}".translate({ord(","): gap, ord("."): mark})
            return one_of("", "NA", "#N/A", "failed") if np.isnan(value) else quote + text + quote

        unit = one_of("", "", " [kN]", " (kN)")
        rows = [["n", f"load{unit}", "stress", "note"], *[["-", "kN", "MPa", "-"]] * one_of(0, 1)]
        pairs = zip(loads, stresses, strict=True)
        rows += [["2", cell(x, places + 1), cell(y, places), one_of("", "ok")] for x, y in pairs]
        rows += [["Total", cell(loads.sum(), places), "", ""]] * one_of(0, 1)
        width = 13 * (delimiter == " ")
        lines = [delimiter.join(each.ljust(width) for each in row) for row in rows]
        lines[0] = one_of("", "", "%", "# ") + lines[0]
        content = one_of("", "Results of 3 March\n\n") + one_of("\n", "\r\n").join(lines)
        try:
            runs, refusal = told(path, content)[0].runs, ""
        except sd.InputError as error:
            refusal = str(error)
        if refusal:
            assert re.search(r"row \d+.*(two ways|more cells|may be one number|not clear)", refusal)
        else:
            read += 1
            np.testing.assert_array_equal(runs[["load", "stress"]].T, [loads, stresses], content)
    assert read > 45
