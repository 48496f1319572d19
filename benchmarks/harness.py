"""What the benchmark scripts share: options, timing, memory, targets and tables."""

import argparse
import os
import resource
import sys
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeVar

import pandas as pd
import torch
from page import markdown, write
from threadpoolctl import threadpool_limits

T = TypeVar("T")

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("SEQDESIGN_DATA", Path(__file__).parents[2] / "shared" / "data"))

HALF = os.environ.get("SEQDESIGN_HALF", "report")

_missed: list[str] = []
_tables: list[str] = []
_figures: dict[str, str] = {}
OPTIONS = argparse.Namespace(quick=False, seeds=None)


def main(parts: Mapping[str, Callable[[bool], None]], *more: argparse.ArgumentParser) -> None:
    """Run the parts named on the command line, on one thread. Exit 1 if a target is missed.

    A part that has a place in the manual writes its tables there, when run at its default size.
    ``more`` has a script's own options, which are then among the ``OPTIONS``.
    """
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__, parents=more)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a token run that judges nothing")
    parser.add_argument("--seeds", type=int, help="how many, in place of a part's own")
    options = parser.parse_args(namespace=OPTIONS)
    if set(options.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    one_thread()
    for name in options.parts or parts:
        print(f"\n== {name}: {parts[name].__doc__}", flush=True)
        _tables.clear()
        _figures.clear()
        parts[name](options.quick)
        if HALF == "report" and not (options.quick or options.seeds) and (_tables or _figures):
            figures = pd.DataFrame({"Measure": [*_figures], "Value": [*_figures.values()]})
            write(f"{Path(sys.argv[0]).name} {name}", "\n".join(_tables or [markdown(figures)]))
    sys.exit(bool(_missed))


def count(usual: int) -> int:
    """How many seeds to run."""
    return 1 if OPTIONS.quick else OPTIONS.seeds or usual


def show(table: pd.DataFrame, percent: Collection[str] = ()) -> None:
    """Print a table, with its index, and keep it for the manual. Some columns may be shares."""
    _tables.append(markdown(table.reset_index(), percent))
    print(_tables[-1], flush=True)


def one_thread() -> None:
    """Keep torch and BLAS to one thread, so that every peer gets the same."""
    torch.set_num_threads(1)
    threadpool_limits(1)


def timed(function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def data(name: str) -> Path | None:
    """The path of a public data set, or None, with a message, if it is not here."""
    if (DATA / name).exists():
        return DATA / name
    print(f"skipped: set SEQDESIGN_DATA to the folder that holds {name}")
    return None


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def target(name: str, value: float, low: float = -float("inf"), high: float = float("inf")) -> None:
    """Print a figure beside its target. A part with no table shows these figures as one."""
    _figures[name[0].upper() + name[1:]] = f"{value:.3g}"
    if OPTIONS.quick:
        print(f"{name}: {value:.4g} (not judged)")
        return
    met = low <= value <= high
    wanted = " and ".join(
        f"{sign} {v:.4g}" for sign, v in ((">=", low), ("<=", high)) if abs(v) < 1e300
    )
    print(f"{'met   ' if met else 'MISSED'} {name}: {value:.4g} (target {wanted})", flush=True)
    if not met:
        _missed.append(name)
