"""Models that must hold for every member of some sets, and a search for a member that fails.

The search reads the model's text with NumPy, and never imports lmidsl.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy import optimize

#: Sets of z as constraints, and the least s for which z/s is in the set where r is one.
DESCRIBED = {
    "budget": (
        "abs(z) <= r, lm.norm(z, 1) <= 1.5 * r",
        lambda z: max(np.abs(z).max(), np.abs(z).sum() / 1.5),
    ),
    "cut ball": (
        "lm.norm(z) <= r, z[0] + z[3] <= r / 4",
        lambda z: max(np.linalg.norm(z), 4 * (z[0] + z[3])),
    ),
    "spectral": (
        "lm.norm(z.reshape(2, 2), 2) <= r, z >= -r / 2",
        lambda z: max(np.linalg.norm(z.reshape(2, 2), 2), -2 * z.min()),
    ),
    "shadow": (
        "z <= (v := lm.Variable(4, nonneg=True)), v.sum() == r, z >= -r",
        lambda z: max(np.maximum(z, 0).sum(), -z.min()),
    ),
}


@dataclass(frozen=True)
class Set:
    """`kind` is "box", "simplex", a key of `DESCRIBED`, or the `ord` of a ball.

    Its members have four entries.
    """

    kind: object
    matrix: bool = False
    complex: bool = False

    @property
    def text(self):
        if self.kind == "box":
            return "lm.Uniform(4, low=0.5, high=2)"
        if self.kind == "simplex":
            return "lm.Simplex(4)"
        if self.kind in DESCRIBED:
            return f"lm.Set(z := lm.Variable(4), [{DESCRIBED[self.kind][0]}]).reshape(2, 2)"
        shape, order = (2, 2) if self.matrix else 4, repr(self.kind).replace("inf", "np.inf")
        return f"lm.Ball({shape}, radius=r, ord={order}, complex={self.complex}).reshape(2, 2)"

    def member(self, free, radius):
        """Eight numbers of any size, taken onto the set."""
        if self.kind == "box":
            return 1.25 + 0.75 * np.clip(free[:4], -1, 1)
        if self.kind == "simplex":
            weights = np.maximum(free[:4], 0) + 1e-300
            return weights / weights.sum()
        if self.kind in DESCRIBED:
            return radius * free[:4].reshape(2, 2) / max(DESCRIBED[self.kind][1](free[:4]), 1)
        z = free[:4] + 1j * free[4:] if self.complex else free[:4]
        if self.kind == np.inf:
            z = z / np.maximum(np.abs(z), 1)
        size = np.linalg.norm(z.reshape(2, 2) if self.matrix else z, self.kind)
        return radius * z.reshape(2, 2) / max(size, 1)


BALLS = [(1, False), (2, False), (np.inf, False), (2, True), (2, True), ("fro", True)]
SETS = [Set("box")] * 6 + [Set("simplex")] * 3
SETS += [Set(kind, matrix, own) for kind, matrix in BALLS for own in (False, True)]
SETS += [Set(kind) for kind in DESCRIBED] * 2
#: Matrices that are rational in the entries of a box, and in a ball of norm at most 1.5.
OF_A_BOX = [
    "np.linalg.inv(C + 2 * np.diag({0}[:2]))",
    "np.linalg.solve(C @ np.diag({0}[:2]) @ C.T, np.diag({0}[2:]) - C)",
    "np.linalg.solve(np.diag({0}[1:3]) + 0.2 * {0}[0] * (1 - np.eye(2)), C) * {0}[3]",
    "(C * {0}[0] + np.eye(2)) / ({0}[0] * {0}[1] + {0}[2])",
    "np.linalg.solve(C @ np.diag({0}[:2]) @ C.T + (2j - {0}[2]) * np.eye(2), C * (1 - 1j))",
    "(C + 1j * np.eye(2)) / ({0}[0] - 1 + 0.5j * {0}[1])",
]
OF_A_BALL = ["np.linalg.inv(2 * np.eye(2) + {0})", "C @ {0} @ np.linalg.inv(np.eye(2) - 0.4 * {0})"]
FUNCTIONS = ["1 / {}", "np.sqrt({})", "np.exp(-{})", "np.sin(3 * {})", "np.log({})", "{} ** 2"]
FUNCTIONS += ["np.cos({} - 1)", "np.tanh({} - 1)", "np.abs({} - 1)", "{} ** 3", "{} ** -1.5"]
#: Ways for a 2 by 2 matrix M of noise to meet the decisions, each as a matrix that t must exceed.
FORMS = [
    "he({M} @ X)",
    "he(X @ {M})",
    "he(C @ {M} @ X)",
    "he({M}) + X",
    "he({M} * X)",
    "he(C @ {M} @ C)",
    "({M} * X).sum().real * np.eye(2)",
]
#: Convex functions of a rational matrix M and the decisions, for an event of one row.
MEASURES = [
    "np.abs({M} @ X).max()",
    "np.abs({M} @ X[0] - 1) @ np.array([1, 2])",
    "0.5 * np.linalg.norm(C @ {M} @ X, 2)",
    "(np.abs({M} @ X[1]) ** 2).sum() / 3",
    "np.maximum(({M} @ X).real[0], 0.3).sum()",
]


@dataclass(frozen=True)
class RobustRecipe:
    seed: int
    sets: tuple
    terms: tuple
    #: Whether the event is the first entry of the matrix alone.
    row: bool
    strict: bool
    method: str
    radius: float

    @classmethod
    def numbered(cls, seed):
        rng = np.random.default_rng([seed, 5])

        def pick(items):
            return items[rng.integers(len(items))]

        sets = tuple(pick(SETS) for _ in range(pick([1, 1, 2])))

        def scalar(name, kind):
            entry = f"{name}[{rng.integers(2 if kind == 'box' else 4)}]"
            if kind not in ("box", "simplex"):
                return f"{name}[{rng.integers(2)}, {rng.integers(2)}].real"
            return pick(FUNCTIONS).format(entry) if kind == "box" and rng.random() < 0.6 else entry

        def term():
            (name, own), (other, second) = (pick([*zip("ab", sets)]) for _ in range(2))
            numbers = (rng.integers(-4, 5, (2, 2)) / 2).tolist()
            listed = own.kind in ("box", "simplex")
            M = f"({scalar(name, own.kind)}) * np.array({numbers})" if listed else name
            M = f"({scalar(other, second.kind)}) * {M}" if rng.random() < 0.25 else M
            return pick(FORMS).format(M=f"({M})")

        terms = tuple(term() for _ in range(rng.integers(1, 4)))
        plants = []
        if rng.random() < 0.3:  # A rational plant.
            sets = tuple(pick([Set("box"), Set(2, True, rng.random() < 0.4)]) for _ in sets)
            plants = [
                pick(OF_A_BOX if own.kind == "box" else OF_A_BALL).format(name)
                for name, own in zip("ab", sets)
            ]
            forms = [*FORMS, "he({M}.T @ X @ {M})", "he({M}.T.conj() @ X @ {M})"]
            terms = tuple(pick(forms).format(M=f"({plant})") for plant in plants)
        row, strict = rng.random(2) < [0.25, 0.1]
        method, radius = pick(["auto", "tight"]), pick([0.3, 1.5])
        if plants and row:
            terms = (f"{pick(MEASURES).format(M=f'({plants[0]})')} * np.eye(2)", *terms[1:])
        return cls(seed, sets, terms, row, strict, method, radius)

    @property
    def loss(self):
        return f"({' + '.join(self.terms)} - X)"

    def script(self):
        lines = ["import numpy as np", "import lmidsl as lm", "from lmidsl import he", ""]
        lines.append(f"r, C = lm.Parameter(value={self.radius}), np.array([[1, 0.5], [-2, 1]])")
        lines += [f"{name} = {own.text}" for name, own in zip("ab", self.sets)]
        event = f"{self.loss}[0, 0].real <= t" if self.row else f"{self.loss} << t * np.eye(2)"
        lines += [
            "X, t = lm.Variable((2, 2), symmetric=True), lm.Variable()",
            f"always = lm.Prob({f'lm.strict({event})' if self.strict else event}) >= 1",
            "problem = lm.Problem(lm.Minimize(t), [always, lm.norm(X - np.eye(2)) <= 0.5])",
            f"solution = problem.solve(method={self.method!r})",
        ]
        return "\n".join(lines)

    def simpler(self):
        yield from (replace(self, **{k: False}) for k in ("row", "strict") if getattr(self, k))
        for gone in range(len(self.terms) if self.terms[1:] else 0):
            yield replace(self, terms=self.terms[:gone] + self.terms[gone + 1 :])

    def worst(self, X):
        """The greatest loss that a search from the best of many members finds."""
        code, rng = compile(self.loss, "loss", "eval"), np.random.default_rng(self.seed)
        known = SimpleNamespace(np=np, X=X, C=np.array([[1, 0.5], [-2, 1]]))
        known.he = lambda M: M + M.conj().T

        def gain(free):
            parts = zip("ab", self.sets, free.reshape(-1, 8))
            M = eval(code, vars(known) | {k: own.member(v, self.radius) for k, own, v in parts})
            return -(M[0, 0].real if self.row else np.linalg.eigvalsh(M)[-1])

        starts = rng.normal(size=(150, 8 * len(self.sets))) * rng.choice([0.6, 4], (150, 1))
        # A third start from one entry of each set, as the corners of some sets do.
        starts[100:] *= np.tile(np.eye(4), 2)[rng.integers(4, size=(50, len(self.sets)))].reshape(
            50, -1
        )
        best = starts[np.argsort([gain(start) for start in starts])[:3]]
        searches = (optimize.minimize(gain, own, options={"maxiter": 25}) for own in best)
        return -min(found.fun for found in searches)
