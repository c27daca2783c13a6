"""A slice of the audit that writes its own models, and a check that it can fail."""

from dataclasses import replace

import pytest

from audit.generated.judge import judge, shrunk
from audit.generated.recipes import Recipe
from lmidsl.expressions import moments


@pytest.mark.parametrize("first", [0, 60])
def test_a_slice(first):
    found = {seed: judge(Recipe.numbered(seed)) for seed in range(first, first + 60)}
    assert {seed: why for seed, (verdict, why) in found.items() if verdict == "wrong"} == {}
    assert sum(verdict == "right" for verdict, _ in found.values()) >= 30


def test_a_planted_fault_is_found_and_shrunk_to_a_script(monkeypatch):
    monkeypatch.setattr(moments, "convex_in", lambda *given: True)
    recipe = shrunk(replace(Recipe.numbered(58), relation=None))
    assert judge(recipe)[0] == "wrong" and "lm.CVaR(-lm.abs(" in recipe.script()
    assert [len(terms) for terms in recipe.sums] == [1, 1]
