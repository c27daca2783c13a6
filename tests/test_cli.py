import json
import subprocess
import sys

import pytest

from lmidsl.cli import main

MODEL = """
import lmidsl as lm
from constants import STD
print("chatter")
t = lm.Variable(name="t")
problem = lm.Problem(lm.Minimize(t), [lm.Prob(lm.Gaussian(std=STD) <= t) >= 0.95, t <= 4])
if __name__ == "__main__":
    raise SystemExit("only as a script")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    files = {"model.py": MODEL, "constants.py": "STD = 2", "empty.py": "", "bad.cbf": "VER\nx\n"}
    files |= {
        "wrong.py": "import lmidsl as lm\nlm.Variable() != 0\n",
        "broken.py": "def (",
        "exits.py": "raise SystemExit(0)",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def test_solve_compile_and_convert(capsys):
    assert main(["solve", "model.py"]) == 0
    report = capsys.readouterr().out
    assert (
        "optimal" in report
        and "3.2897" in report
        and "proved" in report
        and "chatter" not in report
    )
    assert (
        main(["compile", "model.py", "-o", "a.cbf"])
        == main(["compile", "a.cbf", "-o", "a.dat-s.gz"])
        == 0
    )
    capsys.readouterr()
    assert main(["solve", "a.dat-s.gz", "--json", "--solver", "SCS"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], result["solver"]) == ("optimal", "scs")
    assert [result["objective"], result["variables"]["t"]] == pytest.approx(
        [3.289707] * 2, rel=1e-5
    )


def test_another_outcome_is_status_1(capsys):
    assert main(["solve", "model.py", "--method", "classic", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], result["objective"]) == ("infeasible", None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve missing.py", "no such file"),
        ("solve missing.cbf", "No such file"),
        ("solve notes.txt", "must end in"),
        ("solve bad.cbf", "line 2"),
        ("solve empty.py", "must define `problem`"),
        ("solve exits.py", "SystemExit"),
        ("solve wrong.py", "line 2: ModelError"),
        ("solve broken.py", "SyntaxError"),
        ("solve model.py --solver nope", "choices are"),
        ("solve model.py --max-entries -1", "positive"),
        ("compile model.py -o a.cbf --method scenario", "several programs"),
        ("compile model.py -o nowhere/a.cbf", "cannot write"),
    ],
)
def test_bad_input_is_one_message_and_status_2(words, cause, capsys):
    assert main(words.split()) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and len(error.replace("chatter\n", "").splitlines()) == 1


def test_python_m_lists_the_solvers():
    listed = subprocess.run(
        [sys.executable, "-m", "lmidsl", "solvers"], capture_output=True, text=True, check=True
    )
    assert ["scs", "usable"] in [line.split() for line in listed.stdout.splitlines()]
