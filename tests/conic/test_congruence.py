import numpy as np
import pytest

from lmidsl.conformance import planted
from lmidsl.conic import PSD, Arrow, Nonnegative, SecondOrder, congruence


@pytest.mark.parametrize("cone", [Nonnegative(3), SecondOrder(4), PSD(3), PSD(13), Arrow(13, 2)])
def test_the_operator_does_what_the_products_do(cone):
    rng, form = np.random.default_rng(0), planted([cone, cone], 2)[0]
    (batch,) = form.layout.batches
    T = rng.normal(size=(len(batch.rows), batch.cone.axes, batch.cone.axes))
    found = congruence.operator([(batch, T)]) @ form.h
    assert np.allclose(found[batch.rows], batch.cone.transform(T, form.h[batch.rows]))
