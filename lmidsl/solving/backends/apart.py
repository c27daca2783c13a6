"""A call in a process of its own, which is ended when its time is up.

Compiled code cannot be stopped from outside in a thread. `python -m lmidsl.solving.backends.apart
FOLDER` is the other end: it runs the pickled call in that folder, and leaves its result there.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def run_apart(call: Callable[[], Any], seconds: float) -> Any:
    """The result of the call, or the error that it raised. None if it did not end in time.

    `ChildProcessError` is returned if the process died.
    """
    with tempfile.TemporaryDirectory(prefix="lmidsl-") as folder:
        Path(folder, "call").write_bytes(pickle.dumps(call))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        child = subprocess.Popen([sys.executable, "-m", __name__, folder], env=environment)
        try:
            with suppress(subprocess.TimeoutExpired):
                if child.wait(seconds):
                    return ChildProcessError(f"its process ended with status {child.returncode}")
                return pickle.loads(Path(folder, "result").read_bytes())
        finally:
            child.kill()
            child.wait()
    return None


def _serve(folder: Path) -> None:
    try:
        result = pickle.loads((folder / "call").read_bytes())()
    except Exception as error:
        result = error
    (folder / "result").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
