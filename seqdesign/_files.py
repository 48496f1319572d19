"""The one way in which seqdesign writes a file: wholly or not at all, and never over a user's."""

import mmap
import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError

# Is given the bytes of a file that is in the way, and says whether seqdesign wrote them.
IsOurs = Callable[[Any], object]


class NotOurs(InputError):
    """A file that seqdesign did not write is in the way."""


def write_file(
    path: str | os.PathLike, content: str | bytes, is_ours: IsOurs | None = None
) -> Path:
    """Write ``content`` in one step, unless `require_ours` refuses. Text is written as UTF-8."""
    data, target = content.encode() if isinstance(content, str) else content, Path(path).resolve()
    require_ours(path, is_ours)
    draft = target.with_name(f".seqdesign-{secrets.token_hex(4)}.part")
    try:
        draft.write_bytes(data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return Path(path)


def require_ours(path: str | os.PathLike, is_ours: IsOurs | None = None) -> None:
    """Refuse a ``path`` that holds anything but an empty file, or one that ``is_ours``."""
    if not os.path.exists(path):
        return
    if os.path.isfile(path) and os.access(path, os.R_OK | os.W_OK):
        if not os.path.getsize(path):
            return
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as old:
            if is_ours and is_ours(old):
                return
    raise NotOurs(
        f"{path} exists, and is not seqdesign's to replace. Move it, or choose another name."
    )
