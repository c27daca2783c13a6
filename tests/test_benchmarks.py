"""The benchmarks take too long to run here, but each must still find what it imports."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "benchmarks"


def test_every_benchmark_imports():
    names = ", ".join(sorted(path.stem for path in FOLDER.glob("*.py")))
    run = subprocess.run(
        [sys.executable, "-c", f"import {names}"], cwd=FOLDER, capture_output=True, check=False
    )
    assert run.returncode == 0, run.stderr.decode()
