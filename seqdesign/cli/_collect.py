"""See at once whether ``collect`` has anything to do, since it may be called every minute."""

import hashlib
import json
import os
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple


class Glance(NamedTuple):
    """How things stand before a study is opened.

    Attributes:
        seen: Digests of the study file, and of each folder that has an exit status and no result.
        is_idle: Whether the last ``collect`` saw all of those as they are.
    """

    pending: int = 0
    seen: tuple[str, ...] = ()
    is_idle: bool = False


def glance(path: Path) -> Glance:
    """Look at the store and the folders, with no slow import. In any doubt they are not idle."""
    try:
        text = path.read_text(encoding="utf-8")
        given = tomllib.loads(text).get("path")
        store = (path.parent / given if given else path.with_suffix(".db")).absolute()
        with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True)) as connection:
            [(settings,)] = connection.execute("SELECT settings FROM study")
            rows = connection.execute(
                "SELECT status, job FROM runs WHERE status != 'dropped'"
            ).fetchall()
        jobs = [(status, json.loads(job)["folder"]) for status, job in rows if job]
        pending = [status for status, _ in rows].count("pending")
        states, is_new = [text], False
        for status, name in jobs:
            folder = store.with_name(f"{store.stem}.runs") / name
            if (
                status != "done"
                and name
                and folder.is_dir()
                and "exit-status" in os.listdir(folder)
            ):
                is_new |= status == "pending"
                states.append(f"{name} {max(file.stat().st_mtime_ns for file in folder.iterdir())}")
        seen = tuple(hashlib.sha256(state.encode()).hexdigest()[:12] for state in states)
        is_known = {*seen} <= {*json.loads(settings).get("collected", ())}
        is_unread = all(status == "pending" for status, _ in jobs)
        return Glance(pending, seen, (is_known or is_unread) and not is_new)
    except (OSError, LookupError, TypeError, ValueError, sqlite3.Error):
        return Glance()
