"""The `lmidsl` command."""

from __future__ import annotations

import argparse
import json
import math
import os
import runpy
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from . import __version__, display, formats
from .errors import Limits, LmidslError, ModelError
from .problem import Problem
from .program import ConicProgram, read
from .solution import Solution
from .solving.backends import registry

BAD_INPUT, INTERRUPTED = 2, 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lmidsl", description="Solve and compile chance-constrained LMIs."
    )
    parser.add_argument("--version", action="version", version=f"lmidsl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a model or an SDP file")
    compile_ = commands.add_parser("compile", help="write a model as an SDP file, or convert one")
    commands.add_parser("solvers", help="list the solvers, and why some cannot be used")
    for command in (solve, compile_):
        command.add_argument(
            "file",
            type=Path,
            help="a .py file that defines `problem`, or .dat-s, .sdpa, .dat, .cbf",
        )
        command.add_argument("--method", help="for the chance constraints that name none")
        for limit in ("entries", "memory", "file-bytes"):
            command.add_argument(
                f"--max-{limit}", type=float, metavar="N", help=f"raise the limit on {limit}"
            )
    solve.add_argument("--solver", help="by default, the best that is available")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS")
    solve.add_argument("--json", action="store_true", help="print one JSON object")
    compile_.add_argument("-o", "--output", type=Path, required=True)
    compile_.add_argument(
        "--arrow", choices=("schur", "whole"), default="schur", help="the form of Arrow blocks"
    )
    return parser


@contextmanager
def _as_script(path: Path) -> Iterator[None]:
    """The model sees its own folder, and what it prints stays out of our report."""
    argv, search = sys.argv, list(sys.path)
    sys.argv, sys.path[:0] = [str(path)], [str(path.resolve().parent)]
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.argv, sys.path[:] = argv, search


def _model(path: Path) -> Problem:
    """The `problem` that a Python file defines, found by running the file."""
    if not path.is_file():
        raise ModelError(f"{path}: there is no such file.")
    try:
        with _as_script(path):
            problem = runpy.run_path(str(path), run_name="__lmidsl_model__").get("problem")
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise ModelError(f"{path}{where}: {type(error).__name__}: {error}") from None
    if not isinstance(problem, Problem):
        raise ModelError(f"{path} must define `problem` as an lm.Problem at its top level.")
    return problem


def _load(arguments: argparse.Namespace, limits: Limits) -> Problem | ConicProgram:
    if arguments.file.suffix.lower() == ".py":
        return _model(arguments.file)
    if arguments.method is not None:
        raise ModelError(
            f"--method applies to a .py model, and {arguments.file} is compiled already."
        )
    return read(arguments.file, limits=limits)


def _as_json(solution: Solution) -> str:
    def plain(value: Any) -> Any:
        if np.iscomplexobj(value):
            return {"real": plain(value.real), "imag": plain(value.imag)}
        return np.asarray(value).tolist()

    values = solution.variables if solution._has_design else {}
    return json.dumps(
        {
            "status": solution.status,
            "objective": solution.objective if math.isfinite(solution.objective) else None,
            "solver": solution.solver,
            "message": solution.message,
            "risks": [
                {"constraint": chance.label, **{k: plain(v) for k, v in vars(risk).items()}}
                for chance, risk in solution._risks()
            ],
            "variables": {name: plain(value) for name, value in values.items()},
        }
    )


def _run(arguments: argparse.Namespace) -> int:
    """Carries out one command, and returns its exit status."""
    if arguments.command == "solvers":
        print(
            display.text(
                [
                    (name, f"not usable: {why}" if why else "usable")
                    for name, why in registry.survey().items()
                ]
            )
        )
        return 0
    given = {
        name: getattr(arguments, f"max_{name}") for name in ("entries", "memory", "file_bytes")
    }
    limits = Limits(**{name: value for name, value in given.items() if value is not None})
    if arguments.command == "compile":
        formats.ending(arguments.output, writing=True)  # A wrong name is refused before the work.
        loaded = _load(arguments, limits)
        program = (
            loaded.compile(arguments.method, limits=limits)
            if isinstance(loaded, Problem)
            else loaded
        )
        program.write(arguments.output, arguments.arrow)
        print(f"Wrote {arguments.output}: {program._form.describe()}")
        return 0
    loaded = _load(arguments, limits)
    method = {"method": arguments.method} if isinstance(loaded, Problem) else {}
    solution = loaded.solve(
        arguments.solver, time_limit=arguments.time_limit, limits=limits, **method
    )
    print(_as_json(solution) if arguments.json else solution)
    return 0 if solution.status == "optimal" else 1


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line, and returns its exit status. Bad input gets no traceback."""
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has × and ε.
    try:
        status = _run(arguments)
        sys.stdout.flush()
        return status
    except LmidslError as error:
        print(f"lmidsl: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lmidsl: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
