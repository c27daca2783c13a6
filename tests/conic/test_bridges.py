import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmidsl.conformance import planted
from lmidsl.conic import PSD, Arrow, Nonnegative, SecondOrder, Settings, Zero
from lmidsl.conic.bridges import bridge
from lmidsl.conic.scaling import equilibrate, scale
from lmidsl.solving.backends import registry
from lmidsl.solving.backends.running import run
from lmidsl.solving.repairs.recentring import recentre
from lmidsl.verify import optimal

CONES = st.one_of(
    st.builds(Zero, st.integers(1, 2)),
    st.builds(Nonnegative, st.integers(1, 4)),
    st.builds(SecondOrder, st.sampled_from([2, 3, 5, 35])),
    st.builds(PSD, st.integers(1, 4)),
    st.builds(Arrow, st.integers(1, 3), st.integers(1, 4)),
)


def recentred(form, limit):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmidsl.conic.form.DENSE_LIMIT", limit)
        rough = run(registry.named("arrow"), form, Settings(options={"tolerance": 1e-2}))
        return recentre(optimal(form, rough.x, rough.z), equilibrate(form), inset=False)


REWRITES = {
    "schur": lambda form: bridge(form, (Zero, Nonnegative, SecondOrder, PSD), "schur"),
    "whole": lambda form: bridge(form, (Zero, Nonnegative, SecondOrder, PSD), "whole"),
    "pure schur": lambda form: bridge(form, (Nonnegative, PSD), "schur"),
    "pure whole": lambda form: bridge(form, (Nonnegative, PSD), "whole"),
    "scaled": lambda form: scale(form, equilibrate(form)),
    "recentred": lambda form: recentred(form, 10**6),
    "recentred diagonally": lambda form: recentred(form, 0),
}


@pytest.mark.parametrize("name", REWRITES)
@settings(max_examples=25)
@given(st.lists(CONES, min_size=1, max_size=4), st.integers(0, 1000))
def test_a_rewrite_keeps_the_optimum_and_the_duals(name, cones, seed):
    form, x, y = planted([*cones, PSD(3)], 10, seed)
    rewrite = REWRITES[name](form)
    answer = rewrite.back(run(registry.named("arrow"), rewrite.form, Settings()))
    errors = optimal(form, answer.x, answer.z).errors
    assert errors.dual <= 1 and errors.primal <= 1e7  # With no repair, to the solver's accuracy.
    multipliers = form.layout.multipliers(answer.z)
    assert form.c @ answer.x == pytest.approx(form.c @ x, abs=1e-5, rel=1e-6)
    assert form.h @ multipliers == pytest.approx(form.h @ y, abs=1e-5, rel=1e-6)
    np.testing.assert_allclose(form.G.T @ multipliers, form.c, atol=1e-5)


def test_equalities_that_would_fill_in_become_pairs(monkeypatch):
    form, x, _ = planted([Zero(2), PSD(4)], 5)
    assert len(bridge(form, (Nonnegative, PSD)).form.c) == 3
    monkeypatch.setattr("lmidsl.conic.bridges.equalities.PIVOT_THRESHOLD", 2)
    pairs = bridge(form, (Nonnegative, PSD))
    assert Nonnegative(4) in pairs.form.cones
    answer = pairs.back(run(registry.named("clarabel"), pairs.form, Settings()))
    assert form.c @ answer.x == pytest.approx(form.c @ x, rel=1e-6)
    np.testing.assert_allclose(form.G.T @ answer.z, form.c, atol=1e-6)
