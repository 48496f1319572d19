"""A comparison's folder: the trials so far, and a record of what made them."""

import hashlib
import io
import json
import math
import platform
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import seqdesign
from seqdesign._errors import InputError, warn
from seqdesign._files import require_ours, write_file
from seqdesign.bench._results import Comparison, as_table
from seqdesign.bench._strategies import in_json
from seqdesign.bench._trial import COLUMNS, DEFAULT, KEY, Results, Rows, Trial
from seqdesign.registry import entries, load, package_of
from seqdesign.simulators import of_function, of_path
from seqdesign.tables import Wanted, read_sheet, to_csv

_LIBRARIES = ("torch", "botorch", "gpytorch", "numpy", "scipy")
_TEXT = ("problem", "criterion", "model", "options", "measure", "code")
# What stands for the columns that a folder may lack.
_OPTIONAL = {"model": DEFAULT, "options": "", "cpu_seconds": math.nan, "code": ""}
_MADE = ("table.csv", "paired.csv", "convergence.png")
# The file is written anew each time, which may take this share of the time.
_SAVING = 0.05


class Folder:
    """A comparison's folder. To open it claims its ``runs.csv``, and reads the ``results``."""

    def __init__(self, path: Path) -> None:
        self._path, self._next_save = path, 0.0
        self.results: Results = {}
        if (runs := path / "runs.csv").exists():
            for row in _read_rows(runs):
                self.results.setdefault(row[: len(KEY)], []).append(row)
        else:
            for name in _MADE:  # They are ours only in a folder that a comparison has claimed.
                require_ours(path / name)
            self.save()

    def record(self, trials: Sequence[Trial], codes: Mapping[str, Any], **call: Any) -> None:
        """Warn of trials that other code made; and add this ``call`` to ``record.json``."""
        record = self._read_record()
        changes = [
            _changes(record["code"].get(rows[0][-1]), codes[trial.code])
            for trial in trials
            if (rows := self.results.get(trial.key()))
        ]
        if stale := sum(map(bool, changes)):
            what = "; ".join(sorted({change for own in changes for change in own}))
            warn(
                f"{stale} of the trials in {self._path} were made by other code ({what}), and are "
                "used as they are. To run them again, choose a new folder."
            )
        record["code"] = {**codes, **record["code"]}
        record["calls"].append({"time": datetime.now(UTC).isoformat(timespec="seconds"), **call})
        self._replace("record.json", in_json(record, indent=1) + "\n")

    def save(self, if_due: bool = False) -> None:
        """Write ``runs.csv``."""
        if (began := time.monotonic()) >= self._next_save or not if_due:
            self._replace("runs.csv", to_csv(as_table(self.results.values())))
            self._next_save = began + (time.monotonic() - began) / _SAVING

    def sum_up(self, comparison: Comparison) -> None:
        """Write the tables, and a plot of each problem."""
        self._replace("table.csv", to_csv(comparison.table()))
        self._replace("paired.csv", to_csv(comparison.paired()))
        problems = comparison.runs.problem.unique()
        columns = min(len(problems), 3)
        rows = math.ceil(len(problems) / columns)
        figure = Figure(figsize=(6 * columns, 4.8 * rows), layout="constrained")
        for place, problem in enumerate(problems, 1):
            comparison.plot(problem, figure.add_subplot(rows, columns, place))
        figure.savefig(image := io.BytesIO(), format="png", dpi=120)
        self._replace("convergence.png", image.getvalue())

    def _read_record(self) -> dict[str, Any]:
        if not (path := self._path / "record.json").exists():
            return {"code": {}, "calls": []}
        try:
            record = json.loads(path.read_bytes())
            codes = {code: dict(parts) for code, parts in record["code"].items()}
            return {**record, "code": codes, "calls": list(record["calls"])}
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(
                f"{path} is not the record of a comparison. Move it, or choose another folder."
            ) from error

    def _replace(self, name: str, content: str | bytes) -> None:
        with suppress(OSError):  # Writing then fails, and says why.
            self._path.mkdir(parents=True, exist_ok=True)
        write_file(self._path / name, content, lambda _: True)


def code_of(trial: Trial) -> tuple[str, dict[str, str]]:
    """A short name for all that decides a trial's result besides its key; and that, by part."""
    problem, arguments = trial.problem, trial.arguments
    parts = {"seqdesign": seqdesign.__version__, **_surroundings()}
    for kind in ("criterion", "model"):
        options = in_json(arguments.get(f"{kind}_options") or {})
        parts[kind] = f"{_plugin(kind, arguments.get(kind))} {options}"
    source = of_function((problem.function, problem.simulate)).values()
    parts["problem"] = " ".join([repr(problem.goal), in_json(problem.space.describe()), *source])
    if others := of_function(tuple(arguments.get(name) for name in ("kernel", "trend"))):
        parts["kernel or trend"] = " ".join(others.values())
    return f"c{hashlib.sha256(in_json(parts).encode()).hexdigest()[:8]}", parts


@cache
def _surroundings() -> dict[str, str]:
    own = {"seqdesign's source": of_path(Path(seqdesign.__file__).parent).lstrip(":")}
    return (
        own | {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    )


def _plugin(kind: str, choice: Any) -> str:
    """What tells a plugin's code from other code: its package's version, and its source."""
    if choice is None:
        return DEFAULT
    factory = load(kind, choice) if isinstance(choice, str) else choice
    source = of_function(getattr(factory, "__mro__", factory)).values()
    released = (
        f"{package_of(e)} {e.dist.version}" for e in entries(kind) if e.name == choice and e.dist
    )
    return " ".join([in_json(choice).strip('"'), *released, *source])


def _changes(then: Mapping[str, str] | None, now: Mapping[str, str]) -> list[str]:
    if then is None:
        return ["there is no record of it"]
    changed = [name for name in {*then, *now} if then.get(name) != now.get(name)]
    return [
        f"{name} was {then.get(name)}, and is {now.get(name)}"
        if name in ("seqdesign", "python", *_LIBRARIES)
        else f"{'' if name.startswith('seqdesign') else 'the '}{name} has changed"
        for name in changed
    ]


def _read_rows(path: Path) -> Rows:
    sheet = read_sheet(path, Wanted([name for name in COLUMNS if name not in _OPTIONAL]))

    def column(name: str) -> list[Any]:
        if name in _OPTIONAL and not sheet.has(name):
            return [_OPTIONAL[name]] * len(sheet)
        if name == "final":
            return [text.lower() == "true" for text in sheet.texts(name)]
        if name in _TEXT:
            return [text.removeprefix("'") for text in sheet.texts(name)]
        values = sheet.numbers(name, if_empty="mark it unknown").tolist()
        # An answer that breaks a constraint has an infinite error, which must go on counting.
        pairs = zip(values, sheet.texts(name), strict=True)
        return [
            math.inf if t.lower() == "inf" else int(v) if v.is_integer() else v for v, t in pairs
        ]

    return list(zip(*map(column, COLUMNS), strict=True))
