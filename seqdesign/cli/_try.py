"""The work of the ``try`` command."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seqdesign._errors import quoted
from seqdesign.simulators import Call, Caller
from seqdesign.space import Space, key_of, usual_output
from seqdesign.store import Run
from seqdesign.study import open_study_file

_LAST_LINES = 30


def try_run(path: Path, at: Sequence[str]) -> bool:
    """Run the simulator once, print what went in and what came out, and say whether it worked."""
    file = open_study_file(path, is_stored=False)
    settings, space = file.study.method.settings, file.study.space
    needed = settings.needed
    usual = needed[0] or usual_output(space.names)
    caller = Caller(
        file.require_simulator(), space, usual, needed, settings.timeout, settings.formulas
    )
    x = caller.as_written(_point(space, at))
    _show("Inputs", [f"{name} = {value}" for name, value in space.by_name(x).items()])
    for title, text in caller.prepared(Call(x, np.random.default_rng(0))).items():
        _show(title, text.splitlines())
    folders = path.with_name(f"{path.stem}.runs")
    before = set(folders.glob("try*"))
    result = caller(Call(x, np.random.default_rng(0), folders / "try"))
    for folder in set(folders.glob("try*")) - before:
        for printed in filter(Path.is_file, (folder / "stdout.txt", folder / "stderr.txt")):
            lines = printed.read_text(encoding="utf-8", errors="replace").strip().splitlines()
            _show(f"The end of {printed}", lines[-_LAST_LINES:])
    read = [f"{name} = {value!r}" for name, value in (result.outputs | result.curves).items()]
    _show("Read", [*(read or ["nothing"]), *result.remarks])
    fault = result.failure or result.left_out
    run = Run(0, (), outputs=result.outputs, curves=result.curves)
    if not result.failure and (missing := run.lacking([*filter(None, needed)])):
        fault = f"The goal also needs {quoted(missing)}."
    print(f"The run failed. {fault}" if fault else "The run worked. It is not stored.")
    return not fault


def _point(space: Space, at: Sequence[str]) -> np.ndarray:
    middle = space.nearest_allowed(space.domain.snap(np.full((1, space.dim), 0.5)))[0]
    cells = {
        name: value if isinstance(value, str) else key_of(value)
        for name, value in space.by_name(middle).items()
    }
    sheet = space.sheet(cells | settings_in(at, space), "--at")
    return space.read(sheet, cure="Give a value that it can take.")[0]


def settings_in(at: Sequence[str], space: Space) -> dict[str, str]:
    """The values of the option ``--at``, such as ``load=12``, as text by input."""
    found = {}
    for setting in at:
        name, _, value = map(str.strip, setting.partition("="))
        space.axis(name)  # An unknown name is refused.
        found[name] = value
    return found


def _show(title: str, lines: Sequence[str]) -> None:
    if lines:
        print(f"{title}:", *lines, sep="\n  ", end="\n\n", flush=True)
