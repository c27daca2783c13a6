"""Random trees, against NumPy: both their values and their coefficients."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import lmidsl as lm
from lmidsl.expansion import coefficients, products
from lmidsl.expansion.coefficients import STRIDE
from lmidsl.expansion.expansion import Expansion
from lmidsl.expressions.numeric_values import evaluate


class World:
    """Builds an expression and, with plain NumPy, its value at one point."""

    def __init__(self, seed):
        self.rng, self.values, self.scalars, self.pool = np.random.default_rng(seed), {}, {}, {}

    def numbers(self, shape):
        value = self.rng.normal(size=shape) * (self.rng.random(shape) < 0.8)
        return value + 1j * self.rng.normal(size=shape) if self.rng.random() < 0.2 else value

    def leaf(self, shape, decisions):
        rng = self.rng
        kind = rng.choice(["constant", "parameter", "noise"] + ["variable"] * 3 * decisions)
        if (kind, shape) in self.pool and rng.random() < 0.6:
            return self.pool[kind, shape]
        value = self.numbers(shape)
        if kind in ("constant", "parameter"):
            leaf = lm.Parameter(shape, value=value)
            leaf = leaf if kind == "parameter" else leaf * 0 + value
        elif kind == "noise":
            leaf = lm.Gaussian(shape, mean=value, std=2, complex=np.iscomplexobj(value))
            self.scalars[leaf.uid] = zeta = rng.normal(size=leaf.source.coordinates)
            if np.iscomplexobj(value):
                zeta = (zeta[: leaf.size] + 1j * zeta[leaf.size :]) / np.sqrt(2)
            value = self.values[leaf.uid] = value + 2 * zeta.reshape(shape)
        else:
            flags = (
                ["symmetric", "hermitian", "nonneg"] if shape == shape[:1] * 2 != () else ["nonneg"]
            )
            leaf = lm.Variable(shape, **{rng.choice(flags): True})
            self.scalars[leaf.uid] = rng.normal(size=leaf._count)
            value = self.values[leaf.uid] = leaf._from_scalars(self.scalars[leaf.uid])
        self.pool[kind, shape] = leaf, np.asarray(value)
        return self.pool[kind, shape]

    def tree(self, shape, depth, decisions=True):
        if not depth:
            return self.leaf(shape, decisions)
        rng, k = self.rng, int(self.rng.integers(1, 4))

        def sub(shape, decisions=decisions):
            return self.tree(shape, depth - 1, decisions)

        def product(ours, theirs, first, second):
            left = rng.random() < 0.5
            return both(
                ours, theirs, sub(first, decisions and left), sub(second, decisions and not left)
            )

        def both(ours, theirs, *pairs):
            return ours(*(e for e, _ in pairs)), (theirs or ours)(*(v for _, v in pairs))

        C, inner = self.numbers((*shape[:1], k)), (k, *shape[1:])
        options = [
            lambda: both(lambda a, b: a + b, None, sub(shape), sub(shape[1:])),
            lambda: both(lambda a, b: a - b - (-a) / 2, None, sub(()), sub(shape)),
            lambda: product(lambda a, b: a * b, None, shape, shape[-1:]),
            lambda: product(lambda a, b: a @ b, None, (*shape[:1], k), inner),
            lambda: both(lambda a: C @ a, None, sub(inner)),
            lambda: both(lambda a: a.T, None, sub(shape[::-1])),
            lambda: both(lambda a: a.H, lambda a: a.conj().T, sub(shape[::-1])),
            lambda: both(lambda a: a.real - 2j * a.imag + a.conj(), None, sub(shape)),
            lambda: both(lambda a: a.reshape(shape), None, sub((int(np.prod(shape)),))),
            lambda: (
                both(lambda a: a.sum(axis=0), None, sub((k, *shape)))
                if len(shape) < 2
                else sub(shape)
            ),
            lambda: both(lambda a: a**2, None, sub(shape, False)),
        ]
        if not shape:
            options += [
                lambda: both(lm.trace, np.trace, sub((k, k))),
                lambda: both(lambda a: a[-1], None, sub((k,))),
            ]
        if len(shape) == 1:
            options += [
                lambda: both(lm.diag, np.diag, sub(shape * 2)),
                lambda: both(lambda a: a[::-1, 0], None, sub((*shape, k))),
            ]
        if len(shape) == 2:
            m, n = shape
            options += [
                lambda: product(lm.outer, np.outer, (m,), (n,)),
                lambda: product(lm.kron, np.kron, (m, 1), (1, n)),
                lambda: both(lambda a: sparse.csr_array(C) @ a, None, sub(inner)),
                lambda: both(
                    lambda a, b: lm.vstack([a, b])[1:],
                    lambda a, b: np.vstack([a, b])[1:],
                    sub(shape),
                    sub((n,)),
                ),
                lambda: both(lambda a, b: np.hstack([a, b])[:, k:], None, sub((m, k)), sub(shape)),
                lambda: (
                    both(
                        lambda a, b: lm.block_diag(a, b)[1:, 1:],
                        lambda a, b: scipy.linalg.block_diag(a, b)[1:, 1:],
                        sub((2, 2)),
                        sub((m - 1, n - 1)),
                    )
                    if min(shape) > 1
                    else sub(shape)
                ),
                lambda: product(
                    lambda w, a: lm.combination(w, [a, 2 * a]),
                    lambda w, a: (w[0] + 2 * w[1]) * a,
                    (2,),
                    shape,
                ),
            ]
        return options[rng.integers(len(options))]()

    def from_coefficients(self, expression):
        expansion = Expansion([expression], lm.Limits())
        found = expansion.run({p.uid: p._value for p in expansion.parameters})[id(expression)]
        x = np.concatenate([[1], *(self.scalars[v.uid] for v in expansion.variables)])
        zeta = np.concatenate([*(self.scalars[r.uid] for r in expansion.randoms), [1]])
        monomials = zeta[expansion.algebra.factors(found.keys // STRIDE)].prod(axis=1)
        assert (np.diff(found.keys) > 0).all()
        return (found.array() @ (monomials * x[found.keys % STRIDE])).reshape(expression.shape)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@settings(max_examples=250)
@given(st.integers(0, 2**32), st.lists(st.integers(1, 3), max_size=2).map(tuple), st.integers(1, 3))
def test_random_trees_evaluate_as_numpy_does(storage, seed, shape, depth):
    with pytest.MonkeyPatch.context() as patch:
        for module in (coefficients, products) if storage == "sparse" else ():
            patch.setattr(module, "SMALL", 0)
        world = World(seed)
        expression, expected = world.tree(shape, depth)
        expression = pickle.loads(pickle.dumps(expression))
        assert expression.shape == np.shape(expected)
        value = evaluate(
            expression, lambda leaf: world.values.get(leaf.uid, getattr(leaf, "value", None))
        )
        np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-9)
        try:
            expanded = world.from_coefficients(expression)
        except lm.ModelError as error:
            assert "degree" in str(error)
        else:
            np.testing.assert_allclose(expanded, expected, rtol=1e-8, atol=1e-8)


def value_of(expression):
    return evaluate(expression, lambda leaf: leaf.value)


def test_bmat_infers_shapes_and_mirrors():
    M, v = np.array([[1, 2j], [3, 4]]), np.array([5j, 6])
    P, u = lm.Parameter(value=M), lm.Parameter(value=v)
    expected = np.block(
        [
            [7, v[None], np.zeros((1, 2))],
            [v.conj()[:, None], M, M],
            [np.zeros((2, 1)), M.conj().T, 0 * M],
        ]
    )
    np.testing.assert_array_equal(
        value_of(lm.bmat([[7, u, 0], [..., P, P], [None, ..., 0]])), expected
    )
    assert lm.bmat([[P, u], [u, 0]]).shape == lm.bmat([[0, u], [u, 0]]).shape == (3, 3)
    with pytest.raises(lm.ModelError, match=r"Block \(1, 1\).*np.eye"):
        lm.bmat([[P, P], [P, 1]])


def test_arrow_matrix():
    A, B, C = (np.diag([k, -k]) + 0.5 for k in (1.0, 2, 3))
    expected = np.block([[A, B, C], [B, A, 0 * A], [C, 0 * A, A]])
    np.testing.assert_array_equal(value_of(lm.arrow(A, B, C)), expected)


def test_stacks_multiply_as_in_numpy():
    rng = np.random.default_rng(0)
    for first, second in [
        ((4, 2, 3), (3,)),
        ((2,), (4, 2, 3)),
        ((4, 2, 3), (3, 5)),
        ((2, 3), (4, 3, 2)),
    ]:
        a, b = rng.normal(size=first), rng.normal(size=second)
        np.testing.assert_allclose(value_of(lm.Parameter(value=a) @ b), a @ b)


def test_data_is_copied():
    A, x = np.ones(2), lm.Variable(2)
    problem = lm.Problem(lm.Minimize(A @ x), [x >= A])
    A[:] = 5
    assert problem.solve().objective == pytest.approx(2)


def test_expressions_print_as_mathematics():
    P, t, xi = lm.Variable((3, 3), name="P"), lm.Variable(), lm.Gaussian(3, name="xi")
    A = lm.Parameter((3, 3), name="A")
    assert repr(A.T @ P + P @ A - 2 * (t + 1) * np.eye(3)) == "A.T @ P + P @ A - 2 * (var + 1) * I"
    assert (
        repr(lm.Prob(xi @ P @ xi <= lm.trace(P[:2, :2])) >= 0.9)
        == "Prob(xi @ P @ xi <= trace(P[:2, :2])) >= 0.9"
    )
    assert repr(t - (lm.Variable() - 1) / 2) == "var - (var2 - 1) / 2"
