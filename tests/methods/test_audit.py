"""Random models over every law, method and dependence, against really dependent draws.

The rates come from plain NumPy on the returned design, with no tolerance and no code of ours.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

M, DRAWS = 4, 40_000
CYCLE = [(k, (k + 1) % M) for k in range(M)]

#: Each law, and the quantile function of a member of it. For a family, an extreme one.
LAWS = {
    "gaussian": (
        lambda **k: lm.Gaussian(M, mean=0.2, std=1.5, **k),
        lambda u: 0.2 + 1.5 * stats.norm.ppf(u),
    ),
    "uniform": (lambda **k: lm.Uniform(M, low=-1, high=2, **k), lambda u: 3 * u - 1),
    "rademacher": (lambda **k: lm.Rademacher(M, **k), lambda u: np.sign(u - 0.5)),
    "laplace": (lambda **k: lm.Laplace(M, scale=0.7, **k), lambda u: 0.7 * stats.laplace.ppf(u)),
    "discrete": (
        lambda **k: lm.Discrete(M, values=[0, 5], probabilities=[0.96, 0.04], **k),
        lambda u: 5.0 * (u > 0.96),
    ),
    "bounded": (
        lambda **k: lm.Bounded(M, low=-0.2, high=1.8, mean=0, **k),
        lambda u: np.where(u > 0.9, 1.8, -0.2),
    ),
    "interval": (
        lambda **k: lm.Bounded(M, variance=(0.1, 0.25), **k),
        lambda u: np.where(u > 0.8, 1, -0.25),
    ),
    "subgaussian": (lambda **k: lm.SubGaussian(M, exponent=0.5**0.5, **k), stats.norm.ppf),
    "growth": (lambda **k: lm.MomentGrowth(M, v=1.2, theta=0.7, **k), stats.laplace.ppf),
}
#: What is declared, and how independent Gaussian sources make the entries.
DEPENDENCE = {
    "independent": (None, np.eye(M)),
    "copies": ("arbitrary", np.ones((1, M))),
    "moving average": (lm.DependenceGraph(CYCLE), (np.eye(M) + np.roll(np.eye(M), 1, 0)) / 2**0.5),
    "shared sources": (lm.IndependentSets([[0, 2], [1, 3], [0, 3]]), np.kron(np.eye(2), [[1, 1]])),
    "cover": (
        lm.Cover([(s, 0.5) for s in ([0, 2], [1, 3], [0, 3], [1, 2])]),
        np.kron(np.eye(2), [[1, 1]]),
    ),
}
METHODS = [
    "auto",
    "tight",
    "weighted",
    lm.methods.Weighted(sharp=False, box=False),
    lm.methods.Weighted(box=False),
    "classic",
    "chromatic",
    "iterative",
]
METHODS += [lm.methods.Scenario(seed=0), lm.methods.Calibrated(seed=0)]


def audit(law, declared, mixing, method, seed, order, aligned=False):
    """The proved bound, and a lower confidence limit on the true rate."""
    rng, (make, quantile) = np.random.default_rng(seed), LAWS[law]

    def sampler(rng, count):
        return quantile(stats.norm.cdf(rng.normal(size=(count, len(mixing))) @ mixing))

    # Nearly equal matrices are the worst case for positive dependence.
    S = rng.normal(size=(2 * M + 2, order, order)) * (0.01 if aligned else 0.3)
    S = S + S.mT + np.eye(order)
    light = law not in ("laplace", "growth") and not aligned
    squares, product = (
        0.2 * light * (seed % 2),
        0.3 * light * (seed % 2) * (declared != "arbitrary"),
    )
    other = 0.3 * (seed % 3 == 0 and not aligned)

    def monomials(z, w):
        return [
            *(z[k] for k in range(M)),
            *(squares * z[k] ** 2 for k in range(M)),
            product * z[0] * z[2],
            other * w,
        ]

    z, x, t = make(dependence=declared, sampler=sampler), lm.Variable(), lm.Variable()
    noise = lm.combination(lm.hstack(monomials(z, lm.Uniform())), S)
    chance = lm.Prob(x * noise << t * np.eye(order)) >= 0.9
    solution = lm.Problem(lm.Minimize(t), [chance, x >= 1, x <= 2]).solve(method=method)
    assert solution.status == "optimal", solution.message
    values = np.array(monomials(sampler(rng, DRAWS).T, rng.uniform(-1, 1, DRAWS)))
    largest = np.linalg.eigvalsh(solution[x] * np.tensordot(values.T, S, 1))[:, -1]
    violations = int((largest > solution[t]).sum())
    assert solution.simulate(chance, DRAWS, seed).rate == pytest.approx(
        violations / DRAWS, abs=0.012
    )
    return solution.risk(chance).bound, stats.binomtest(violations, DRAWS).proportion_ci(
        1 - 1e-6
    ).low


@pytest.mark.parametrize(
    ("seed", "law", "kind"),
    [(k, *pair) for k, pair in enumerate(itertools.product(LAWS, DEPENDENCE))],
)
def test_no_bound_is_exceeded(seed, law, kind):
    for step in range(3):
        method = METHODS[(2 * seed + 3 * step) % len(METHODS)]
        bound, rate = audit(
            law, *DEPENDENCE[kind], method, 3 * seed + step + seed // 2, order=1 + (seed + step) % 3
        )
        assert rate <= bound <= 0.1, method


@pytest.mark.parametrize("method", ["exact", "soc", "bernstein"])
@pytest.mark.parametrize("seed", range(4))
def test_the_gaussian_methods(method, seed):
    bound, rate = audit(
        "gaussian", *DEPENDENCE["independent"], method, 6 * seed + 2 + 3 * (method != "exact"), 1
    )
    assert rate <= bound <= 0.1


@pytest.mark.parametrize(
    ("law", "method"),
    [("gaussian", "auto"), ("gaussian", "weighted"), ("uniform", lm.methods.Weighted(box=False))],
)
def test_the_audit_catches_copies_that_are_declared_independent(law, method):
    copies = DEPENDENCE["copies"][1]
    with pytest.warns(lm.ModelWarning, match="independence"):
        bound, rate = audit(law, None, copies, method, 0, 1, aligned=True)
    assert rate > bound
    bound, rate = audit(law, "arbitrary", copies, method, 0, 1, aligned=True)
    assert rate <= bound
