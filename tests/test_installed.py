"""The package as users get it: from a wheel or a git URL, in a folder of their own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OFFLINE = [
    "--quiet",
    "--no-deps",
    "--no-build-isolation",
    "--no-index",
    "--disable-pip-version-check",
]


def python(*arguments, cwd=None, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for name in ("lmidsl", "solvers"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def install_and_solve(requirement, folder):
    site, work = folder / "site", folder / "work"
    python("-m", "pip", "install", *OFFLINE, "--target", site, requirement)
    work.mkdir()
    (work / "solvers.py").write_text("raise SystemExit('the wrong solvers.py was imported')")
    report = (
        "import lmidsl_solvers as s; print(solution.status, lm.__file__, s.__file__, sep='\\n')"
    )
    plain, bridged = blocks("README.md", "python")
    without = "import sys; sys.modules['cvxpy'] = None\n"
    (work / "model.py").write_text(without + plain + report, "utf-8")
    (work / "bridged.py").write_text(plain + bridged, "utf-8")
    python("bridged.py", cwd=work, path=site)
    status, *files = python("model.py", cwd=work, path=site).splitlines()[1:]
    assert status == "optimal" and all(Path(file).is_relative_to(site) for file in files)
    return site, work


def test_from_a_wheel_with_every_example(source, tmp_path):
    python("-m", "build", "--no-isolation", source)  # The wheel is built from the sdist.
    site, work = install_and_solve(next((source / "dist").glob("*.whl")), tmp_path)
    expected = {
        "ellipsoid": "4.1135",
        "feedback": "the effort is 18.9",
        "beamforming": "calibrated",
        "steering": "optimal",
        "mpc": "nearest",
        "power_flow": "worth",
        "portfolio": "Wasserstein",
        "truss": "saves 32%",  # Against loads of 1 + 0.2 × 3.29, which hold for any dependence.
    }
    for script in (ROOT / "examples").glob("*.py"):
        assert expected[script.stem] in python(shutil.copy(script, work), cwd=work, path=site)
    assert "optimal" in python(
        site / "bin" / "lmidsl", "solve", "feedback.dat-s", cwd=work, path=site
    )


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_from_a_git_url(source, tmp_path):
    for words in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "test"],
    ):
        subprocess.run(["git", *words], cwd=source, check=True)
    install_and_solve(f"git+{source.as_uri()}", tmp_path)


def test_the_documented_backend_as_a_separate_distribution(tmp_path):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    (code,) = (block for block in blocks("docs/solvers.md", "python") if "class Example" in block)
    (package / "example_backend.py").write_text(code, "utf-8")
    (package / "pyproject.toml").write_text(
        '[project]\nname = "example-backend"\nversion = "1"\n'
        + blocks("docs/solvers.md", "toml")[0]
    )
    python("-m", "pip", "install", *OFFLINE, "--target", site, package)
    report = python(
        "-m",
        "lmidsl",
        "solve",
        ROOT / "examples" / "ellipsoid.py",
        "--solver",
        "Example",
        path=site,
    )
    assert re.search(r"status +optimal.*solver +example", report, re.DOTALL)
    assert "mixed_duals" in python("-m", "lmidsl.conformance", "example", path=site)
