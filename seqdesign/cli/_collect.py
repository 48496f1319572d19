"""See at once whether ``collect`` has anything to do, since it may be called every minute."""

import json
import os
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path


def still_waiting(path: Path) -> int | None:
    """How many runs of a study file are pending, if it is plain that none of them has ended.

    It imports nothing slow, and so reads the store by itself. In any doubt it is None.
    """
    try:
        given = tomllib.loads(path.read_text(encoding="utf-8")).get("path")
        store = (path.parent / given if given else path.with_suffix(".db")).absolute()
        with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True)) as connection:
            jobs = connection.execute("SELECT job FROM runs WHERE status = 'pending'").fetchall()
        runs = store.with_name(f"{store.stem}.runs")
        folders = [runs / json.loads(job)["folder"] for (job,) in jobs if job]
        return None if any("exit-status" in os.listdir(each) for each in folders) else len(jobs)
    except (OSError, LookupError, TypeError, ValueError, sqlite3.Error):
        return None
