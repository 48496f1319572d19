"""Fail if a package, or a plugin, imports a private module of another package of seqdesign."""

import re
import sys
from pathlib import Path

PRIVATE = re.compile(r"^\s*(?:from|import) seqdesign\.([a-z]\w*)(?:\.| import .*\b)_\w+", re.M)

faults = [
    f"{path}: {found[0].strip()}. Use what seqdesign.{found[1]} exports."
    for path in (*Path("seqdesign").rglob("*.py"), *Path("plugins").rglob("*.py"))
    for found in PRIVATE.finditer(path.read_text(encoding="utf-8"))
    if path.parts[:2] != ("seqdesign", found[1])
]
sys.exit("\n".join(faults) or None)
