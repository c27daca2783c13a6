"""CSDP: the `csdp` program on the PATH, through SDPA files. Its "dual" is our primal."""

from __future__ import annotations

import math
import shutil
import subprocess
import tempfile
import time
from numbers import Real
from pathlib import Path

from lmidsl.conic import PSD, Answer, Backend, Settings, StandardForm
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.dualisation import unknowns
from lmidsl.errors import FormatError, SolverError
from lmidsl.formats import sdpa

#: CSDP's parameters in the order of its manual. The tolerances are tighter than its own, and
#: the objective is not perturbed, as that would show as a dual residual.
_PARAMETERS = {
    "axtol": 1e-9,
    "atytol": 1e-9,
    "objtol": 1e-9,
    "pinftol": 1e9,
    "dinftol": 1e9,
    "maxiter": 100,
    "minstepfrac": 0.9,
    "maxstepfrac": 0.97,
    "minstepp": 1e-8,
    "minstepd": 1e-8,
    "usexzgap": 1,
    "tweakgap": 0,
    "affine": 0,
    "printlevel": 1,
    "perturbobj": 0,
    "fastmode": 0,
}
_STATUS = {0: "optimal", 1: "unbounded", 2: "infeasible", 4: "stopped"}


class Csdp(Backend):
    name = "csdp"
    cones = sdpa.CONES
    dualises = True

    def unavailable(self) -> str | None:
        missing = shutil.which("csdp") is None
        return "no csdp program is on the PATH (Debian has it as coinor-csdp)" if missing else None

    def memory(self, form: StandardForm) -> float:
        orders, variables = bridged_size(form)
        variables += min(unknowns(form)) - unknowns(form)[0]
        blocks = sum(count * order**2 for order, count in orders.items())
        return 8.0 * (variables**2 + 11 * blocks) + super().memory(form)

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        self.check_options(settings.options, _PARAMETERS)
        for name, value in settings.options.items():
            if not isinstance(value, Real):
                raise SolverError(f"The csdp option {name} must be a number, not {value!r}.")
        text, rewrite = sdpa.plain(form)
        with tempfile.TemporaryDirectory(prefix="lmidsl-") as name:
            folder = Path(name)
            chosen = _PARAMETERS | dict(settings.options)
            (folder / "param.csdp").write_text(
                "".join(f"{k}={float(v):.15g}\n" for k, v in chosen.items())
            )
            with open(folder / "in.dat-s", "w") as file:
                file.writelines(text)
            patience = _patience(rewrite.form)
            code = _run(folder, settings, min(patience, settings.time_limit or math.inf))
            if code is None and patience < (settings.time_limit or math.inf):
                return Answer("failed", message="it did not return")
            if code is None:
                return Answer("stopped", message="the time limit was reached")
            said = f"exit status {code}"
            try:
                x, _, z = sdpa.read_solution((folder / "out.sol").read_text(), rewrite.form)
            except (OSError, FormatError):
                return Answer("failed", message=f"{said}, and no usable solution file")
        return rewrite.back(Answer(_STATUS.get(code, "inaccurate"), x, z, said))


def _patience(form: StandardForm) -> float:
    """Its line search can loop for ever. This is some hundred times the seconds that it needs."""
    n, orders = len(form.c), [cone.order for cone in form.cones if isinstance(cone, PSD)]
    return 10 + 1e-6 * (n**3 + n * form.G.nnz + (n + 10) * sum(order**3 for order in orders))


def _run(folder: Path, settings: Settings, seconds: float) -> int | None:
    """The exit status, or None if the program had to be stopped."""
    deadline = time.monotonic() + seconds
    output = None if settings.verbose else subprocess.DEVNULL
    command = [str(Path(shutil.which("csdp") or "csdp").absolute()), "in.dat-s", "out.sol"]
    process = subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
    )
    try:
        while time.monotonic() < deadline and not settings.stop.is_set():
            try:
                return process.wait(0.02)
            except subprocess.TimeoutExpired:
                continue
        return None
    finally:
        process.kill()
        process.wait()
