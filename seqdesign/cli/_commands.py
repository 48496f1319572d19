"""One thin function a command. Each imports what it needs, so that ``--help`` starts at once."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from seqdesign import __version__
from seqdesign._errors import InputError, runs_named
from seqdesign._files import write_file
from seqdesign.cli._output import print_table, say

if TYPE_CHECKING:
    from seqdesign.store import Ledger
    from seqdesign.study import StudyFile

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

StudyPath = Annotated[Path, Argument(metavar="STUDY.toml", help="The study file.")]
Workers = Annotated[
    str | None, Option(help="A number of processes, or a Dask scheduler's address.")
]
Revise = Annotated[
    bool, Option("--revise", help="Take up changed inputs or a changed goal. Runs are kept.")
]
RunNumbers = Annotated[
    list[str] | None, Argument(metavar="[RUN]...", help="Numbers, or ranges such as 1-20.")
]
SheetName = Annotated[str | None, Option(help="Which of a workbook's sheets to read.")]
Decimal = Annotated[
    str | None, Option(help="The decimal mark, if 1.534 could be read in two ways.")
]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp932.")]
OutputName = Annotated[
    str | None, Option("--of", help="Any output, formula or curve. By default the goal's own.")
]
OutputNames = Annotated[
    list[str] | None,
    Option(help="Any outputs, formulas or curves, as a,b. By default the goal's and the formulas."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"seqdesign {__version__}")
        raise Exit


@app.callback()
def seqdesign(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Choose each run of a slow simulator so as to answer a question in few runs."""


@app.command()
def init(path: StudyPath = Path("study.toml")) -> None:
    """Write a commented study file to start from."""
    write_file(path, Path(__file__).with_name("template.toml").read_bytes())
    say(f"Wrote {path}. Edit it, or try it as it is: seqdesign run {path}")


@app.command()
def run(
    path: StudyPath,
    workers: Workers = None,
    revise: Revise = False,
    take_asked: Annotated[
        bool, Option("--take-asked", help="Also make the runs that ask handed out.")
    ] = False,
) -> None:
    """Run or resume a study, and write its report."""
    file = _open(path, revise)
    if file.simulator is None and revise:
        return say("The study now follows this file. Go on with seqdesign ask and seqdesign tell.")
    from seqdesign.report import LivePage

    simulator, page = file.require_simulator(), path.with_suffix(".html")
    say(f"The report is kept up to date in {page.resolve()}")
    study = file.study.run(
        simulator, True, workers=_workers(workers), take_asked=take_asked, on_result=LivePage(page)
    )
    say(study.stop_reason or "")
    print(study.estimate().summary)
    _write_report(file)


@app.command()
def ask(
    path: StudyPath,
    n: Annotated[int | None, Option("-n", help="How many points; by default, batch.")] = None,
) -> None:
    """Print the next runs as CSV, and hold them as pending."""
    study = _open(path).study
    runs = study.ask(n)
    print_table(runs)
    if runs.empty:
        say(f"No more runs. {study.stop_reason}")


@app.command()
def tell(
    path: StudyPath,
    results: Annotated[Path, Argument(help="A table of inputs and outputs.")],
    correct: Annotated[
        bool, Option("--correct", help="Replace the results that these runs have.")
    ] = False,
    outside: Annotated[
        str, Option(help="With keep, runs outside the space are taken, to inform the model.")
    ] = "refuse",
    inputs: Annotated[
        str, Option(help="With asked, a run keeps the inputs that were asked for.")
    ] = "told",
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would be stored.")] = False,
) -> None:
    """Record results, asked for or not, and say how the table was read."""
    from seqdesign import store

    reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    say(store.tell(_ledger(path), results, correct, outside, inputs, dry_run, **reading).summary)


@app.command()
def prepare(
    path: StudyPath,
    n: Annotated[int | None, Option("-n", help="How many runs; by default, batch.")] = None,
) -> None:
    """Write a folder with a run.sh for each of the next runs, and print them as CSV."""
    file = _open(path)
    earlier = [run.number for run in file.study.ledger().store.runs if run.is_awaited]
    print_table(runs := file.study.prepare(file.require_simulator(), n))
    if earlier:
        say(f"Prepared earlier, and not listed again: {runs_named(earlier)}.")
    if runs.empty:
        say(f"No more runs. {file.study.stop_reason or ''}")


@app.command()
def collect(path: StudyPath) -> None:
    """Store what is new in the runs' folders, and leave the runs that have not ended pending."""
    from seqdesign.cli._collect import glance

    pending, seen, is_idle = glance(path)
    if is_idle:
        return say(f"0 new, 0 failed; {pending} pending.")
    file = _open(path)
    found = file.study.collect(file.require_simulator()).status.tolist()
    with (store := file.study.ledger().store).changing():
        store.save(collected=seen)
    pending = len(store.having("pending"))
    say(f"{found.count('done')} new, {found.count('failed')} failed; {pending} pending.")


@app.command("try")
def try_once(
    path: StudyPath,
    at: Annotated[
        list[str] | None, Option(help="An input's value, as load=12. By default the middle.")
    ] = None,
) -> None:
    """Make one run, and show all of it. Nothing is stored, and no budget is spent."""
    from seqdesign.cli._try import try_run

    if not try_run(path, at or []):
        raise Exit(1)


@app.command()
def abandon(path: StudyPath, runs: Annotated[list[int], Argument(help="Their numbers.")]) -> None:
    """Give up pending runs, cancel their jobs, and return their share of the budget."""
    from seqdesign import store
    from seqdesign.simulators import cancelling

    with cancelling(opened := _ledger(path).store):
        store.abandon(opened, runs)
    say(f"{len(set(runs))} abandoned.")


@app.command()
def retry(path: StudyPath, runs: RunNumbers = None, workers: Workers = None) -> None:
    """Make failed runs again, by default all, at no cost to the budget.

    Without a simulator, the new runs are printed as CSV and held as pending.
    """
    file = _open(path)
    again = file.study.retry(_numbers(runs) or None)
    if again.empty:
        return say("No run has failed.")
    if file.simulator is None:
        return print_table(again)
    file.study.run(file.simulator, True, workers=_workers(workers), only_pending=True)
    done = (file.study.runs.set_index("run").status[again.run] == "done").sum()
    say(f"{done} of {len(again)} now have results. To go on: seqdesign run {path}")


@app.command()
def drop(
    path: StudyPath,
    runs: RunNumbers = None,
    outdated: Annotated[
        bool, Option("--outdated", help="Those made before the simulator changed.")
    ] = False,
) -> None:
    """Set runs aside, and return their share of the budget. Nothing is deleted."""
    if not runs and not outdated:
        raise InputError("Give the numbers of the runs to drop, or --outdated.")
    study = _open(path).study
    study.drop(numbers := {*_numbers(runs), *(study.outdated if outdated else ())})
    say(f"{len(numbers)} dropped.")


@app.command()
def keep(path: StudyPath, runs: RunNumbers = None) -> None:
    """Say that runs from before the simulator changed still hold; or take dropped ones back."""
    study = _open(path).study
    study.keep(numbers := _numbers(runs) or study.outdated)
    say(f"{len(numbers)} kept.")


@app.command()
def predict(
    path: StudyPath,
    points: Annotated[Path, Argument(help="A table of inputs.")],
    outputs: OutputNames = None,
    curve: Annotated[
        str | None, Option(help="Predict this curve, with a row for each place on it.")
    ] = None,
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Print points with their predictions and 95% bounds, as CSV."""
    study = _open(path).study
    table = study.inputs_in(points, sheet=sheet, decimal=decimal, encoding=encoding)
    if curve is not None and outputs:
        raise InputError(
            "Give --outputs for a row at each point, or --curve for one at each place."
        )
    if curve is not None:
        found = study.curves(table, curve)
        long = table.iloc[[k for k in range(len(table)) for _ in found.axis]]
        parts = {"": found.mean, "_sd": found.sd, "_lower": found.lower, "_upper": found.upper}
        columns = {curve + suffix: values.ravel() for suffix, values in parts.items()}
        return print_table(long.assign(**{f"{curve}_axis": [*found.axis] * len(table)} | columns))
    print_table(table.join(study.predict(table, outputs=_names(outputs))).reset_index(drop=True))


@app.command()
def propagate(
    path: StudyPath,
    sample: Annotated[Path | None, Argument(help="A table of equally likely inputs.")] = None,
    *,
    output: OutputName = None,
    at: Annotated[list[str] | None, Option(help="Hold an input, as load=12. Repeat it.")] = None,
    quantile: Annotated[
        list[float], Option("--quantile", "-q", help="A probability. Repeat it.")
    ] = [0.025, 0.5, 0.975],  # noqa: B006
    noise: Annotated[bool, Option(help="Whether a noisy run's own noise counts.")] = True,
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Print the output's mean, sd and quantiles as CSV, over random inputs or a posterior."""
    from seqdesign.cli._try import settings_in

    study = _open(path).study
    held = settings_in(at or (), study.space)
    reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    given = study.inputs_in(sample, **reading).assign(**held) if sample else held or None
    found = study.propagate(output, given, quantile, of="run" if noise else "mean")
    print_table(found.reset_index())


@app.command()
def integral(path: StudyPath, output: OutputName = None) -> None:
    """Print the output's mean over the inputs, with its error and 95% bounds, as CSV."""
    import pandas as pd

    found = _open(path).study.integral(output)
    row = [found.output, found.value, found.sd, *found.interval]
    print_table(pd.DataFrame([row], columns=["output", "value", "sd", "lower", "upper"]))


@app.command()
def sensitivity(
    path: StudyPath,
    output: OutputName = None,
    along: Annotated[bool, Option("--along", help="Of a curve, at each place.")] = False,
) -> None:
    """Print each input's Sobol' indices, with 95% bounds, as CSV."""
    found = _open(path).study.sensitivity(output)
    if not along:
        print_table(found.indices.reset_index())
    elif found.along is None:
        raise InputError(f"--along is for a curve, and {found.output} is a number. See --of.")
    else:
        print_table(found.along.stack(future_stack=True).reset_index())
    say(found.summary)


@app.command()
def effect(
    path: StudyPath,
    inputs: Annotated[list[str], Argument(help="One input, or two.")],
    output: OutputName = None,
) -> None:
    """Print an input's main effect, or two inputs' interaction, as CSV."""
    print_table(_open(path).study.effect(*inputs, output=output))


@app.command()
def export(
    path: StudyPath,
    model: Annotated[
        Path | None, Option(help="Write the fitted model to this Python file instead.")
    ] = None,
    outputs: OutputNames = None,
    steps: Annotated[bool, Option("--steps", help="Print what chose each run.")] = False,
) -> None:
    """Print every run as CSV, whatever the study file now says. The store itself will do too."""
    from seqdesign.cli._export import runs_of

    if model is not None:
        written = _open(path).study.export(model, _names(outputs))
        return say(f"Wrote {written}. Its predict needs only NumPy.")
    if outputs:
        raise InputError("--outputs says what an exported model predicts, so it needs --model.")
    if (table := runs_of(path, steps)) is None:
        study = _open(path).study
        table = study.steps if steps else study.runs
    print_table(table)


@app.command()
def status(path: StudyPath) -> None:
    """Say how far the study has come, its answer so far, and whether to trust it."""
    from seqdesign.report import change_lines, input_lines, status_lines

    study = _open(path).study
    print("\n".join(status_lines(study)))
    for title, lines in (("Inputs", input_lines(study)), ("Changes", change_lines(study))):
        if lines:
            print(f"{title}:", *lines, sep="\n  ")


@app.command()
def report(
    path: StudyPath,
    output: Annotated[Path | None, Option("--output", "-o", help="By default, STUDY.html.")] = None,
) -> None:
    """Write the report, one self-contained HTML page."""
    _write_report(_open(path), output)


@app.command()
def design(
    path: StudyPath,
    n: Annotated[int, Option("-n", help="How many points.")],
    method: Annotated[
        str, Option("--method", "-m", help="As minimax or orthogonal-array:strength=3.")
    ] = "maximin-lhs",
    seed: Annotated[int | None, Option(help="By default, the study file's.")] = None,
    extend: Annotated[Path | None, Option(help="A table of runs already made.")] = None,
    plot: Annotated[Path | None, Option(help="Draw a pairs plot in this image.")] = None,
) -> None:
    """Print a one-shot design on the file's inputs as CSV, and say how good it is."""
    from seqdesign.cli._design import show_design

    print_table(show_design(path, n, method, seed, extend, plot))


@app.command()
def bench(
    *,
    criterion: Annotated[
        list[str] | None,
        Option(
            "--criterion", "-c", help="As default, contour-ei:alpha=1 or sur@batch=4. Repeat it."
        ),
    ] = None,
    problem: Annotated[
        list[str], Option("--problem", "-p", help="As branin, or file.py:name. Repeat it.")
    ],
    seeds: Annotated[int, Option(help="How many times to run each pairing.")] = 10,
    budget: Annotated[int | None, Option(help="By default, each problem's own.")] = None,
    initial: Annotated[int | None, Option(help="The number of starting points.")] = None,
    workers: Workers = None,
    output: Annotated[
        Path, Option("--output", "-o", help="The folder to write to, and to resume from.")
    ] = Path("bench-results"),
    model: Annotated[
        list[str] | None,
        Option("--model", "-m", help="As bayesian-kriging or default. Repeat it."),
    ] = None,
    device: Annotated[str | None, Option(help="As cuda. It implies --lockstep.")] = None,
    lockstep: Annotated[
        bool | None, Option(help="Run a plain study's seeds as one tensor program.")
    ] = None,
    plain: Annotated[bool, Option("--plain", help="Short for --set plain=true.")] = False,
    options: Annotated[
        list[str] | None,
        Option("--set", help="An option of every study, as batch=4. Repeat it."),
    ] = None,
    checkpoints: Annotated[
        int | None, Option(help="At how many steps to score. By default at all.")
    ] = None,
) -> None:
    """Compare criteria, models and other options of a study on test problems, over seeds."""
    from seqdesign.bench import compare
    from seqdesign.registry import with_options

    shared = with_options(f":{','.join(options or ())}")[1] | ({"plain": True} if plain else {})
    results = compare(
        criterion or ["default"],
        problem,
        seeds,
        models=model or None,
        budget=budget,
        initial=initial,
        workers=_workers(workers),
        folder=output,
        device=device,
        lockstep=lockstep,
        study_options=shared,
        checkpoints=checkpoints,
    )
    print(results)
    if len(paired := results.paired()):
        print(f"\n{paired.to_string(index=False, float_format='{:.3g}'.format)}")
    say(f"Wrote runs.csv, table.csv, paired.csv, convergence.png and record.json in {output}")


@app.command()
def plugins() -> None:
    """List the goals, criteria, models, designs, problems and simulators that are installed."""
    from seqdesign import registry

    rows = [("NAME", "KIND", "PACKAGE", "SUMMARY")] + [
        (entry.name, kind, registry.package_of(entry), registry.summary(kind, entry.name))
        for kind in registry.GROUPS
        for entry in registry.entries(kind)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _numbers(given: list[str] | None) -> list[int]:
    found: set[int] = set()
    for text in ",".join(given).strip(",").split(",") if given else ():
        if not (match := re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", text.strip())):
            raise InputError(f'"{text}" is neither the number of a run nor a range such as 1-20.')
        first, last = sorted(map(int, match.groups(match[1])))
        found.update(range(first, last + 1))
    return sorted(found)


def _names(given: list[str] | None) -> list[str] | None:
    """Names parted by commas, but for those in the brackets of a place, as in ``plate[2,3]``."""
    parts = (name for text in given or () for name in re.split(r",(?![^[]*\])", text))
    return [name.strip() for name in parts] or None


def _open(path: Path, revise: bool = False) -> "StudyFile":
    from seqdesign.study import open_study_file

    return open_study_file(path, revise)


def _ledger(path: Path) -> "Ledger":
    from seqdesign.cli._stored import stored_ledger

    return stored_ledger(path) or _open(path).study.ledger()


def _workers(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() else text


def _write_report(file: "StudyFile", output: Path | None = None) -> None:
    from seqdesign.report import write_html

    page = output or file.path.with_suffix(".html")
    print(f"Report: {write_html(file.study, page, title=file.path.stem).resolve()}")
