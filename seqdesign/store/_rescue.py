"""Results that the store cannot hold go to a file of their own, from which they can be told."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from seqdesign._errors import InputError, quoted
from seqdesign._files import write_file
from seqdesign.store._records import Run
from seqdesign.tables import to_archive, to_csv


def rescue(runs: Sequence[Run], inputs: Sequence[str], store: Path) -> str:
    """Write runs beside the ``store``, or else among the temporary files; and say where."""
    table = pd.DataFrame([dict(zip(inputs, r.inputs, strict=True)) | r.outputs for r in runs])
    if any(run.stream is not None for run in runs):
        table["stream"] = [run.stream for run in runs]
    curves = {name: [r.curves.get(name) for r in runs] for run in runs for name in run.curves}
    content, ending = (to_archive(table, curves), "npz") if curves else (to_csv(table), "csv")
    what = "A copy" + f", with the curves {quoted(curves)}," * bool(curves)
    for place in (store.parent, None):
        with suppress(OSError):
            folder = Path(tempfile.mkdtemp(prefix=f"{store.stem}.unstored-", dir=place))
            with suppress(InputError):
                path = write_file(folder / f"results.{ending}", content)
                return f"{what} is in {path}, and can be told."
            folder.rmdir()
    return f"{what} could not be written anywhere."
