"""Print each dependency at the oldest version that pyproject.toml admits.

Torch stays at the usual version unless ``--torch`` is given: an older build is several gigabytes.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]

for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
    name, oldest = re.split(">=|,", requirement)[:2]
    if name == "torch" and "--torch" not in sys.argv:
        print(*re.findall(r"(?m)^torch==.*", (ROOT / "constraints.txt").read_text()))
    else:
        print(f"{name}=={oldest}")
