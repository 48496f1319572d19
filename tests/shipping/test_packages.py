"""Build the package, and use it from outside the checkout, with this environment's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*command, cwd, **options):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """The working tree as a new repository, with a wheel built from its sdist."""
    clone = tmp_path_factory.mktemp("clone")
    for name in call("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (clone / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, clone / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *arguments, cwd=clone)
    call(sys.executable, "-m", "build", cwd=clone)
    return clone


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_a_study_and_finds_its_plugins(source, clone, tmp_path):
    site, home = tmp_path / "site", f"git+{clone.as_uri()}"
    package = next(clone.glob("dist/*.whl")) if source == "wheel" else home
    plugin = f"{home}#subdirectory=plugins/seqdesign-straddle"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", site]
    call(*install, package, plugin, cwd=tmp_path)
    # Only the dependencies are linked in, so that the checkout cannot stand in for the package.
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "seqdesign" not in entry.name and not (site / entry.name).exists():
            (site / entry.name).symlink_to(entry)

    def seqdesign(*arguments):
        command = [sys.executable, "-S", site / "bin/seqdesign", *arguments]
        return call(*command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})

    listed = seqdesign("plugins")
    assert "seqdesign-straddle" in listed
    assert "seqdesign-bart" not in listed
    seqdesign("init")
    study = tmp_path / "study.toml"
    study.write_text('criterion = "straddle"\n' + study.read_text())
    assert "judging from 30 runs" in seqdesign("run", study)
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert ("<style>" in page, "buildStudy" in page) == (True, True)
    seqdesign("export", study, "--model", "model.py")
    assert "def predict" in (tmp_path / "model.py").read_text(encoding="utf-8")
