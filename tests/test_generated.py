"""A slice of the audit that writes its own models, and a check that it can fail."""

from dataclasses import replace

import numpy as np
import pytest

from audit.generated.__main__ import numbered
from audit.generated.judge import judge, shrunk
from audit.generated.noises import bounded
from audit.generated.recipes import Recipe
from audit.generated.sets import RobustRecipe, Set
from lmidsl.engine.checking import ModelCheck
from lmidsl.lowering.matrices import times_identity
from lmidsl.moments import moments
from lmidsl.sets import ball


@pytest.mark.parametrize("first", [0, 60])
def test_a_slice(first):
    found = {seed: judge(numbered(seed)) for seed in range(first, first + 60)}
    assert {seed: why for seed, (verdict, why) in found.items() if verdict == "wrong"} == {}
    assert sum(verdict == "right" for verdict, _ in found.values()) >= 30


def test_a_planted_fault_is_found_and_shrunk_to_a_script(monkeypatch):
    monkeypatch.setattr(moments, "convex_in", lambda *given: True)
    family = bounded(np.random.default_rng(0), 0)
    planted = {"noises": (family,), "kind": "CVaR", "shape": "-lm.abs({0})", "level": 0.9}
    sums = ((("1", "a[0]"), ("0.5", "a[1]")), (("1", "a[2]"), ("p", "a[0]")))
    recipe = shrunk(replace(Recipe.numbered(1), sums=sums, relation=None, joint=False, **planted))
    assert judge(recipe)[0] == "wrong" and "lm.CVaR(-lm.abs(" in recipe.script()
    assert [len(terms) for terms in recipe.sums] == [1, 1]


def test_a_set_that_is_taken_too_small_is_found(monkeypatch):
    recipe = RobustRecipe(0, (Set(2, True),), ("he(C @ (a) @ X)",), False, False, "auto", 1.5)
    assert judge(recipe)[0] == "right"
    monkeypatch.setattr(ball, "times_identity", lambda own, q: times_identity(own * 1.001, q))
    assert judge(recipe)[1].startswith("a refutation")
    monkeypatch.setattr(ModelCheck, "answer", lambda *given: None)
    assert judge(recipe)[1].startswith("a member that fails")
