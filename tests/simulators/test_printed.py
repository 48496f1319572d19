"""A solver's own output, read with no wrapper."""

import sys

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.simulators import Call, Caller, Command


def result(printed, needed, **options):
    command = Command([sys.executable, "-S", "-c", f"print({printed!r})"], **options)
    caller = Caller(command, sd.Space({"x": (0, 1)}), needed[0] or "y", needed)
    return caller(Call(np.zeros(1), np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("printed", "needed", "options", "outputs"),
    [
        ("gain = 1\ngain   =  1.25e+01 at= 2k\nmax gain = 99\ndone", ["gain"], {}, {"gain": 12.5}),
        ("[INFO] Gain (dB): 3, fc: 1.5D3 Hz", ["gain", "fc"], {}, {"gain": 3, "fc": 1500}),
        ("gain=3 fc=4\ngain: measuring", ["gain"], {"outputs": ["fc"]}, {"gain": 3, "fc": 4}),
        ("x = 0\nsag = 2\nbye", [None], {}, {"sag": 2}),
        ("Cl 0.3\nCl 0.4\n17", ["lift"], {"outputs": {"lift": r"^Cl (\S+)"}}, {"lift": 0.4}),
        ("gain = 1\n7", ["gain"], {}, {"gain": 7}),
        ("gain = 1\nfc = 2\nfc = nan", ["gain", "fc"], {}, {"gain": 1}),
    ],
)
def test_the_last_value_of_each_wanted_name_is_read(printed, needed, options, outputs):
    assert result(printed, needed, **options).outputs == outputs


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("gain = 1.5k", "no plain number"),
        ("gain = 1,534.2", "no plain number"),
        ("max gain = 2\nfc = 3", 'no line gives "gain". It has values for "fc"'),
    ],
)
def test_a_value_that_could_be_misread_fails_the_run(printed, message):
    found = result(printed, ["gain"])
    assert not found.outputs
    assert message in found.failure


def test_a_program_is_found_with_the_ending_that_windows_gives_it(tmp_path, monkeypatch):
    (program := tmp_path / "solver.exe").write_text("#!/bin/sh\necho 4\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATHEXT", ".COM;.EXE")
    study = sd.Study(sd.Space({"x": (0, 1)}), budget=9)
    study.enqueue([0.5])
    assert study.run(Command(["./solver"], tmp_path), only_pending=True).runs.y.item() == 4
