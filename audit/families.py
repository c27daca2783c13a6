"""Well-scaled models in a vector x, as source text, with oracles in NumPy and SciPy alone.

In the text, `lmi(M)` is M >> 0 and `rows(e)` is e >= 0, under whatever disguise is chosen.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, optimize, stats

PROOFS = ["auto", "tight", "weighted", "classic", "chromatic", "iterative"]
SAMPLING = ["scenario", "calibrated"]


@dataclass
class Model:
    """Minimise c @ x. With a chance constraint, `optimum` is what no safe design can beat."""

    c: np.ndarray
    optimum: float
    constraints: list[str]
    #: How far a design is outside the constraints that have no noise.
    violation: Callable = lambda x: 0.0
    data: dict = field(default_factory=dict)
    event: str | None = None
    epsilon: float = 0.05
    #: The true risk of a design.
    risk: Callable | None = None
    methods: list = field(default_factory=lambda: ["auto"])
    #: The methods that reach `optimum`.
    exact: tuple = ("auto",)
    #: The disguises whose rounding would change the model itself.
    shuns: tuple = ()


def _numbers(rng, *shape):
    return rng.integers(-16, 17, shape) / 8


def _matrix(rng, n):
    return _numbers(rng, n, n) / n + 3 * np.eye(n)


def _symmetric(rng, d):
    M = _numbers(rng, d, d)
    return M + M.T


def vertex(rng):
    n = int(rng.integers(1, 5))
    A, best, y = _matrix(rng, n), _numbers(rng, n), rng.integers(1, 9, n) / 4
    b, equal = A @ best, int(rng.integers(n))
    constraints = [f"rows((A @ x - b)[{equal}:])"] + [f"(A @ x - b)[:{equal}] == 0"] * (equal > 0)

    def violation(x):
        return max((b - A @ x).max(), np.abs(b - A @ x)[:equal].max(initial=0))

    return Model(y @ A, y @ b, constraints, violation, {"A": A, "b": b})


def ball(rng):
    n = int(rng.integers(2, 5))
    c, a = _numbers(rng, n) + 1 / 16, _numbers(rng, n)
    text = ["lm.norm(x - a) <= 2", "lm.sum_squares(x - a) <= 4"][rng.integers(2)]
    optimum = c @ a - 2 * np.linalg.norm(c)
    return Model(c, optimum, [text], lambda x: np.linalg.norm(x - a) - 2, {"a": a})


def eigenvalue(rng):
    d = int(rng.integers(2, 5))
    M = _symmetric(rng, d)
    top = np.linalg.eigvalsh(M)[-1]
    return Model(np.ones(1), top, [f"lmi(x[0] * np.eye({d}) - M)"], lambda x: top - x[0], {"M": M})


def hyperbola(rng):
    c, b = rng.integers(1, 9, 2) / 2, rng.integers(1, 9) / 4

    def violation(x):
        return -np.linalg.eigvalsh([[x[0], b], [b, x[1]]])[0]

    text = f"lmi(lm.bmat([[x[0], {b}], [{b}, x[1]]]))"
    return Model(c, 2 * b * np.sqrt(c.prod()), [text], violation)


def zero(rng):
    """An optimum of zero, at the tip of a cone."""
    a = _numbers(rng, 2) * rng.integers(2)
    text = ["lm.norm(x[1:] - a) <= x[0]", "lm.sum_squares(x[1:] - a) <= x[0]"][rng.integers(2)]
    return Model(np.eye(3)[0], 0.0, [text], lambda x: np.sum((x[1:] - a) ** 2) - x[0], {"a": a})


def infeasible(rng):
    gap, M = rng.choice([1, 1 / 64]), _symmetric(rng, 3)
    constraints = [
        [f"rows(x[0] - x[1] - {gap})", "rows(x[1] - 1)", "rows(1 - x[0])"],
        ["lmi(x[0] * np.eye(3) - M)", f"rows({np.linalg.eigvalsh(M)[-1] - gap} - x[0])"],
        ["lm.norm(x) <= 1", f"x[0] == {1 + gap}"],
    ][rng.integers(3)]
    return Model(np.array([rng.integers(2), 0.0]), np.inf, constraints, data={"M": M})


def unbounded(rng):
    constraints = [
        ["rows(x[0] - 2 * x[1])", "rows(x[1] - 1)"],
        ["lmi(lm.bmat([[x[0], 1], [1, x[1]]]))"],
    ][rng.integers(2)]
    return Model(np.array([-1, 0.5]), -np.inf, constraints)


def _chance(rng, event, tail, methods, exact, **data):
    """The least x[0], where the noise grows with x[1] >= 1. `tail` is the risk of x[0] / x[1]."""
    epsilon = float(rng.choice([0.1, 0.05, 0.01]))
    least = optimize.bisect(lambda t: tail(t) - epsilon * (1 + 1e-12), -100, 100, xtol=1e-10)
    return Model(
        np.array([1.0, 0]),
        least,
        ["rows(x[1] - 1)"],
        lambda x: 1 - x[1],
        data,
        event,
        epsilon,
        lambda x: tail(x[0] / x[1]),
        methods,
        exact,
    )


def scalar(rng):
    a = _numbers(rng, 3) + 1 / 16
    event = "rows(x[0] - x[1] * (a @ lm.Gaussian(3)))"
    methods = [*PROOFS, *SAMPLING, "exact", "soc", "bernstein"]
    return _chance(
        rng, event, stats.norm(0, np.linalg.norm(a)).sf, methods, ("auto", "exact", "tight"), a=a
    )


def quadratic(rng):
    m = int(rng.integers(1, 5))
    event = f"rows(x[0] - x[1] * lm.sum_squares(lm.Gaussian({m})))"
    return _chance(rng, event, stats.chi2(m).sf, [*PROOFS, *SAMPLING, "soc", "bernstein"], ())


_LAWS = {
    "lm.Gaussian({})": stats.norm(),
    "lm.Uniform({})": stats.uniform(-1, 2),
    "lm.Laplace({})": stats.laplace(),
}


def joint(rng):
    s, text = rng.integers(1, 9, 3) / 4, list(_LAWS)[rng.integers(3)]
    event = f"rows(x[0] - x[1] * s * {text.format(3)})"
    return _chance(
        rng, event, lambda t: 1 - _LAWS[text].cdf(t / s).prod(), [*PROOFS, *SAMPLING], (), s=s
    )


def matrix(rng):
    b, text = rng.integers(1, 9) / 4, list(_LAWS)[rng.integers(3)]
    A, B = np.diag([1.0, -1]), np.array([[0, b], [b, 0]])
    event = f"lmi(x[0] * np.eye(2) + x[1] * (B + {text.format('')} * A))"

    def tail(t):
        return 1.0 if t <= b else 2 * _LAWS[text].sf(np.sqrt(t * t - b * b))

    return _chance(rng, event, tail, [*PROOFS, *SAMPLING], (), A=A, B=B)


def partly_known(rng):
    """The risk is that of the worst law: two points, or the nearest observations moved across."""
    a, data = _numbers(rng, 2) + 1 / 16, _numbers(rng, 40, 2) + rng.random((40, 2))
    size, kind = np.linalg.norm(a), rng.integers(3)
    noise = ["lm.Moments(2)", "lm.Wasserstein(data, radius=0.01)", "lm.Uniform(2)"][kind]

    def tail(t):
        if kind == 1:
            costs = np.cumsum(np.sort(np.maximum(t - data @ a, 0)) / size) / 40
            return np.interp(0.01, np.append(0, costs), np.arange(41) / 40)
        return 1.0 * (t < np.abs(a).sum()) if kind else size**2 / (size**2 + max(t, 0) ** 2)

    event, exact = f"rows(x[0] - x[1] * (a @ {noise}))", ("auto",) * int(kind != 1)
    model = _chance(rng, event, tail, ["auto"], exact, a=a, data=data)
    return replace(model, epsilon=0) if kind == 2 else model


def moments(rng):
    a, size = _numbers(rng, 2) + 1 / 16, stats.norm.expect(lb=stats.norm.ppf(0.9)) / 0.1
    norm = np.linalg.norm(a)
    text, least = [
        (
            "lm.E(lm.sum_squares(x[1] * a * lm.Gaussian(2) + 1)) <= x[0]",
            lambda s: (s * norm) ** 2 + 2,
        ),
        ("lm.CVaR(x[1] * (a @ lm.Gaussian(2)), 0.9) <= x[0]", lambda s: s * norm * size),
        ("lm.cov(x[1] * a * lm.Gaussian()) << x[0] * np.eye(2)", lambda s: (s * norm) ** 2),
    ][rng.integers(3)]

    def violation(x):
        return max(1 - x[1], least(x[1]) - x[0])

    return Model(np.array([1.0, 0]), least(1), [text, "rows(x[1] - 1)"], violation, {"a": a})


def no_interior(rng):
    """A PSD matrix that is held to a face, or an optimum whose dual is not attained."""
    b = rng.integers(1, 9) / 4
    if rng.integers(2):
        matrix = "lmi(lm.bmat([[x[0], x[1]], [x[1], x[2]]]))"
        constraints = [matrix, "x[0] + 2 * x[1] + x[2] == 0", f"rows(x[0] - {b})"]
        return Model(
            np.array([0, -1.0, 2]), 3 * b, constraints, lambda x: max(b - x[0], abs(x @ [1, 2, 1]))
        )
    text = f"lmi(lm.bmat([[x[1], x[0] - {b}, 0], [x[0] - {b}, x[2], 0], [0, 0, -x[2]]]))"
    return Model(
        np.array([1.0, 0, 0]), b, [text, "rows(2 - x[1])"], lambda x: max(abs(x[2]), x[1] - 2)
    )


def end_of_range(rng):
    """A homogeneous constraint that has no room at all where the noise is at one end."""
    top, cap, kind = rng.integers(1, 41) / 4, rng.integers(1, 9) / 2, rng.integers(3)
    w = f"(w := lm.Uniform({['2, ', '', '2, '][kind]}low=0, high={top}))"
    event = [
        f"rows(x * {w}), rows({cap} - x * w)",
        f"lmi({w} * lm.bmat([[x[0], x[1]], [x[1], x[0]]])), rows({cap} - x[0] * w)",
        f"rows(x * ({top} - {w})), rows({cap} - x * w)",
    ][kind]
    best = cap / top

    def violation(x):
        return max(-x.min(), (abs(x[1]) - x[0]) * (kind == 1), x.max() - best)

    return Model(-np.array([2.0, 1]), -3 * best, [], violation, {}, event, 0, lambda x: 0.0)


def fading(rng):
    """A stable system that is rolled out, under a quadratic or a linear cost."""
    n, rate = int(rng.integers(6, 25)), rng.choice([0.5, 0.1, 0.01, -0.2])
    k = np.arange(n)
    A, free = np.tril(rate ** abs(k[:, None] - k)), 5 * rate ** (k + 1)
    data, state = {"A": A, "free": free}, "A @ x[1:] + free"
    if rng.integers(2):
        stack, goal = np.vstack([A, np.eye(n)]), np.append(-free, np.zeros(n))
        rows = [f"lm.sum_squares({state}) + lm.sum_squares(x[1:]) <= x[0]", f"{state} <= 10"]

        def lacking(x):
            return np.sum((stack @ x[1:] - goal) ** 2) - x[0]

        least = lacking(np.append(0, np.linalg.lstsq(stack, goal)[0]))
        return Model(np.eye(n + 1)[0], least, rows, lacking, data, shuns=("offset", "mixing"))
    c = np.append(1, rng.integers(1, 9, n) / 4 @ A)
    optimum = c[1:] @ np.linalg.solve(A, 1 - free)

    def violation(x):
        return max(-x[0], (1 - A @ x[1:] - free).max())

    return Model(c, optimum, [f"{state} >= 1", "x[0] >= 0"], violation, data, shuns=("mixing",))


def _ill_conditioned(rng, d):
    turns = stats.ortho_group.rvs(d, 2, random_state=rng)
    return turns[0] * np.geomspace(1, 10 ** rng.uniform(1, 4), d) @ turns[1]


def skewed(rng):
    """A greatest eigenvalue under a congruence that no scaling undoes. Some cannot reach it."""
    model = eigenvalue(rng)
    d, gap = len(model.data["M"]), rng.choice([-1, -1 / 64, 1 / 64, 1])
    constraints = [f"lmi(K.T @ (x[0] * np.eye({d}) - M) @ K)", f"x[0] <= {model.optimum + gap}"]
    data, optimum = (
        model.data | {"K": _ill_conditioned(rng, d)},
        model.optimum if gap > 0 else np.inf,
    )
    return replace(model, optimum=optimum, constraints=constraints, data=data, shuns=("offset",))


def lyapunov(rng):
    """The same for a plant. If one mode is unstable, a huge singular P comes ever closer."""
    pole, turn = rng.choice([-1, -1 / 16, 1 / 16, 1]), stats.ortho_group.rvs(2, random_state=rng)
    A = turn @ [[pole, _numbers(rng).item()], [0, -1]] @ turn.T
    P, Q = "lm.bmat([[x[0], x[1]], [x[1], x[2]]])", np.eye(2) * (pole < 0)
    constraints = [
        f"lmi(K.T @ ({P} - np.eye(2) / 64) @ K)",
        f"lmi(-K.T @ (lm.he({P} @ A) + Q) @ K)",
    ]
    optimum = np.trace(linalg.solve_continuous_lyapunov(A.T, -Q)) if pole < 0 else np.inf

    def violation(x):
        P = np.array([x[:2], x[1:]])
        return np.linalg.eigvalsh(A.T @ P + P @ A + Q)[-1]

    data = {"A": A, "Q": Q, "K": _ill_conditioned(rng, 2)}
    return Model(np.array([1.0, 0, 1]), optimum, constraints, violation, data, shuns=("offset",))


FAMILIES = [vertex, ball, eigenvalue, hyperbola, zero, infeasible, unbounded]
FAMILIES += [scalar, scalar, quadratic, joint, matrix, partly_known, moments, no_interior]
FAMILIES += [end_of_range, fading, skewed, lyapunov]
