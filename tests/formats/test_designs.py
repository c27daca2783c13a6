"""Saved designs: every number comes back, and a bad file gets an error that names its cause."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmidsl as lm

SAMPLE = Path(__file__).parent / "design1" / "design.json"
MODEL = """
import numpy as np, lmidsl as lm
x, H = lm.Variable(2, name='größe "x"'), lm.Variable((2, 2), hermitian=True)
t, demand = lm.Variable(), lm.Parameter(value=1 / 3, name="demand")
enough = (lm.Prob(lm.Gaussian(2, mean=1, std=0.1) @ x >= demand) >= 0.9).named("enough")
limits = [enough, H >> np.array([[1, 1j], [-1j, 2]]), lm.supremum(lm.Uniform(2) @ x) <= t]
problem = lm.Problem(lm.Minimize(t + lm.trace(H).real + lm.sum_squares(x)), limits)
"""
model = {}
exec(MODEL, model)
problem, x, H, t, demand, enough = map(model.get, ["problem", "x", "H", "t", "demand", "enough"])


def test_it_opens_in_another_process_with_every_number_equal(tmp_path):
    method = lm.methods.Calibrated(seed=7, draws=4000)
    solution, path = problem.solve(method=method, parameters={demand: 0.7}), tmp_path / "a.json"
    solution.save(path)
    shown = "[np.asarray(own[v]).tobytes().hex() for v in (x, H, t, demand)]"
    script = f"{MODEL}\nown = problem.load({str(path)!r})\nprint({shown})"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.strip() == str(eval(shown, model | {"own": solution}))
    saved = problem.load(path).saved
    assert (saved["status"], saved["objective"]) == ("optimal", solution.objective)
    assert (saved["method"], saved["seed"], saved["version"]) == ("calibrated", 7, 1)
    assert saved["risks"][0]["bound"] == solution.risk(enough).bound


def test_the_sample_of_version_one_opens():
    design = problem.load(SAMPLE)
    np.testing.assert_allclose(design[x], 1 / 6 / (1 - 0.1 * 1.2815516 / 2**0.5), rtol=1e-4)
    np.testing.assert_allclose(design[H], [[1, 1j], [-1j, 2]], atol=1e-6)
    assert design.risk(enough).bound <= 0.1 and design.objective == pytest.approx(
        design.saved["objective"]
    )


def edited(tmp_path, change):
    record = json.loads(SAMPLE.read_text())
    change(record)
    (path := tmp_path / "edited.json").write_text(json.dumps(record))
    return path


def test_the_word_of_the_file_is_not_taken(tmp_path):
    def spoil(record):
        record["variables"]['größe "x"']["value"] = [0.1, 0.1]
        record["variables"]["var"]["value"]["real"][1][1] = 1.5

    design = problem.load(edited(tmp_path, spoil))
    assert design.saved["status"] == "optimal" and design.status == "assessed"
    assert design.risk(enough).bound > 0.99 and "fails by 0.5" in repr(design)
    assert "fails at 200 of 200" in repr(design) and design.failure(enough).reliability_index < 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.update(version="1"), 'version is "1"'),
        (lambda r: r.update(version=2), "version is 2.*upgrade"),
        (lambda r: r.pop("format"), "no saved design"),
        (lambda r: r["variables"].pop("var2"), "no value for the variable 'var2'"),
        (lambda r: r["variables"].update(y=r["variables"]["var2"]), "'y' is not among"),
        (lambda r: r["variables"].update(var2={"shape": [1], "value": [1]}), "has shape"),
        (lambda r: r["variables"]["var2"].update(shape=[10**9]), "does not have its shape"),
        (lambda r: r["variables"]["var2"].update(value="__import__('os')"), "no finite number"),
        (lambda r: r["variables"]["var2"].update(value=True), "no finite number"),
        (lambda r: r["variables"]["var2"].update(value=10**400), "no finite number"),
        (lambda r: r["variables"]["var2"].update(value=float("nan")), "NaN"),
        (lambda r: r["variables"]["var"]["value"]["imag"][0].reverse(), "Hermitian"),
        (lambda r: r.update(parameters=[]), "no object"),
    ],
)
def test_names_shapes_and_numbers_are_checked(change, words, tmp_path):
    with pytest.raises(lm.FormatError, match=words):
        problem.load(edited(tmp_path, change))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        (SAMPLE.read_text()[:700], "cut short"),
        (SAMPLE.read_text()[:-3], "cut short"),
        ("[" * 200_000, "nested too deeply"),
        (" " * 5_000_000, "too large"),
        ("1 2\n3 4", "not JSON"),
        ('{"a": 1, "a": 2}', "twice"),
        ("[1, 2]", "no saved design"),
        ("9" * 9000, "too many digits"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_is_no_design(text, words, tmp_path):
    (path := tmp_path / "bad.json").write_text(text)
    with pytest.raises(lm.FormatError, match=words):
        problem.load(path)


def test_a_write_is_whole_or_nothing(tmp_path, monkeypatch):
    (path := tmp_path / "kept.json").write_text("before")

    def full(number):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lm.FormatError, match="No space"):
        problem.solve().save(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["before"]


def test_a_design_from_elsewhere_is_saved_whatever_the_order_of_its_values(tmp_path):
    lm.assess({t: 3, H: np.eye(2), x: [1, 2]}).save(path := tmp_path / "given.json")
    design = problem.load(path)
    assert design[t] == 3 and design[demand] == 1 / 3 and design.saved["status"] == "assessed"


def test_there_is_nothing_to_save_without_a_design(tmp_path):
    with pytest.raises(lm.SolverError, match="no design"):
        lm.Problem(None, [t >= 1, t <= 0]).solve().save(tmp_path / "none.json")


def test_the_greatest_probability_is_saved_too(tmp_path):
    most = lm.Problem(lm.Maximize(lm.Prob(lm.Gaussian() <= t)), [t <= 1])
    most.solve().save(path := tmp_path / "most.json")
    assert most.load(path)[t] == pytest.approx(1, abs=1e-3)
