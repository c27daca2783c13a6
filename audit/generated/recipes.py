"""A model drawn from the public language: the least t above a moment or a quantile of a loss."""

from dataclasses import dataclass, replace

import numpy as np

from .noises import NOISES

#: Convex functions of one or two sums, and two that are concave.
SHAPES = ["{0}"] * 7 + [
    "lm.abs({0})",
    "lm.pos({0})",
    "lm.maximum({0}, {1})",
    "lm.norm(lm.hstack([{0}, {1}]))",
    "lm.sum_squares(lm.hstack([{0}, {1}]))",
    "lm.abs({0} + 1j * ({1}))",
    "lm.lambda_max(lm.bmat([[{0}, {1}], [{1}, -({0})]]))",
    "lm.lambda_max(lm.bmat([[{0}, 1j * ({1})], [-1j * ({1}), 1]]))",
    "lm.norm(lm.hstack([{0}, {1}]), 1)",
    "lm.norm(lm.hstack([{0}, 1])) + lm.norm(lm.hstack([{1}, x[0]]))",
    "-lm.abs({0})",
    "lm.minimum({0}, {1})",
]
KINDS = ["Prob"] * 5 + ["E", "E", "CVaR", "CVaR", "CVaR", "std"]
#: Those that solve one program, or a fixed few, so that their costs can be compared.
PLAIN = ["auto"] * 8 + ["weighted", "weighted", "classic", "chromatic", "bernstein", "soc", "exact"]
METHODS = [
    *PLAIN,
    "tight",
    "tight",
    "iterative",
    "scenario",
    "scenario",
    "calibrated",
    "calibrated",
]
LEVELS = [0.3, 0.49, 0.5, 0.8, 0.9, 0.95, 0.99, 1]
RELATIONS = ["spelling", "level", "looser", "parameter", "simulation"]
WRITINGS = ["loop", "batch", "swapped", "number", "numpy", "pickle"]
_IN_NUMPY = {"lm.abs": "np.abs", "lm.maximum": "np.maximum", "lm.minimum": "np.minimum"}
_IN_NUMPY |= {"lm.norm": "np.linalg.norm", "lm.hstack": "np.hstack"}


@dataclass(frozen=True)
class Recipe:
    seed: int
    noises: tuple
    #: Two sums of terms. A term is a factor and a monomial.
    sums: tuple
    shape: str
    kind: str
    level: float
    method: str
    #: Whether the second sum must stay below t too, in the same event, and in which unit.
    joint: bool
    unit: float
    strict: bool
    radius: float
    parameter: float
    relation: str | None
    #: One of `WRITINGS`, which all mean the same, or None.
    writing: str | None = None

    @classmethod
    def numbered(cls, seed):
        rng = np.random.default_rng([seed, 3])

        def pick(items):
            return items[rng.integers(len(items))]

        # Most choices fit each other. The rest show what is refused, or should have been.
        kind, wild = pick(KINDS), rng.random() < 0.3
        makers = [pick(NOISES)]
        makers += [pick([makers[0], makers[0], pick(NOISES)])] * (rng.random() < 0.35)
        noises = tuple(make(rng, pick([240, 600]) if kind == "Prob" else 24) for make in makers)
        names, listed = "ab"[: len(makers)], all(noise.listed for noise in noises)
        shape = pick(SHAPES) if wild or kind == "Prob" or (listed and kind != "std") else "{0}"
        linear = not wild and (shape != "{0}" or kind in ("std", "CVaR")) and not listed

        def term():
            one, other = (f"{pick(names)}[{rng.integers(3)}]" for _ in range(2))
            others = ["1", f"{one} ** 2", f"{one} * {other}", *[f"np.tanh({one})"] * wild]
            others += [f"lm.apply(lambda v: (np.cos(v), [v]), {one})[0]"] * wild
            monomial = one if linear or rng.random() < 0.7 else pick(others)
            return pick(["1", "-1", "0.5", "-2", "x[0]", "x[1]", "(x[0] - 1)", "p"]), monomial

        sums = tuple(tuple(term() for _ in range(rng.integers(1, 4))) for _ in range(2))
        certain = kind == "Prob" and (wild or all(noise.bounded for noise in noises))
        level = pick(LEVELS if certain else LEVELS[:-1])
        joint, strict, radius = (
            kind == "Prob" and rng.random() < 0.3,
            rng.random() < 0.1,
            pick([0, 1]),
        )
        meant = () if wild else noises[0].methods or noises[-1].methods
        method = pick(meant or METHODS) if kind == "Prob" else "auto"
        return cls(
            seed,
            noises,
            sums,
            shape,
            kind,
            level,
            method,
            joint,
            1,
            strict,
            radius,
            1.5,
            pick(RELATIONS),
        )

    def _sum(self, k):
        terms = self.sums[k]
        if self.writing == "batch":
            factors, monomials = (", ".join(side) for side in zip(*terms))
            return f"lm.hstack([{factors}]) @ lm.hstack([{monomials}])"
        return " + ".join(
            " * ".join(term[::-1] if self.writing == "swapped" else term) for term in terms
        )

    @property
    def losses(self):
        return [self.shape.format(self._sum(0), self._sum(1))] + [self._sum(1)] * self.joint

    def script(self):
        lines = ["import numpy as np", "from scipy import stats", "import lmidsl as lm", ""]
        lines += [f"{name} = {noise.text}" for name, noise in zip("ab", self.noises)]
        lines += [
            "x, t = lm.Variable(2), lm.Variable()",
            f"p = lm.Parameter(value={self.parameter})",
        ]
        below, (loss, *second) = "<" if self.strict else "<=", self.losses
        if self.kind == "Prob":
            rows = [f"{loss} {below} t"]
            rows += [f"{self.unit} * ({row}) <= {self.unit} * t" for row in second]
            lines.append(f"limit = lm.Prob({', '.join(rows)}) >= {self.level}")
        else:
            level = f", {self.level}" if self.kind == "CVaR" else ""
            lines.append(f"limit = lm.{self.kind}({loss}{level}) {below} t")
        region = f"lm.norm(x - 0.75) <= {self.radius}" if self.radius else "x == 0.75"
        sampling = {"scenario": "Scenario(", "calibrated": 'Calibrated("auto", draws=20_000, '}.get(
            self.method
        )
        method = f"lm.methods.{sampling}seed=0)" if sampling else repr(self.method)
        if self.writing == "loop":  # Enough copies to be expanded and lowered as one array.
            lines[-1] = f"limit = [{lines[-1].removeprefix('limit = ')} for _ in range(9)]"
        lines.append(f"limits = [limit, {region}, t >= 0 * p - 100]")
        lines.append("problem = lm.Problem(lm.Minimize(t), limits)")
        if self.writing == "pickle" and "lambda" not in "".join(lines):
            lines.append("import pickle; problem = pickle.loads(pickle.dumps(problem))")
        text = "\n".join([*lines, f"method = {method}", "solution = problem.solve(method=method)"])
        if self.writing == "number":
            text = text.replace(f"lm.Parameter(value={self.parameter})", str(self.parameter))
        for ours, theirs in _IN_NUMPY.items() if self.writing == "numpy" else ():
            text = text.replace(ours, theirs)
        return text

    def simpler(self):
        """Each recipe with one thing less."""
        plain = {
            "shape": "{0}",
            "joint": False,
            "strict": False,
            "radius": 0,
            "relation": None,
            "method": "auto",
        }
        yield from (replace(self, **{k: v}) for k, v in plain.items() if getattr(self, k) != v)
        for k, terms in enumerate(self.sums):
            for gone in range(len(terms) if terms[1:] else 0):
                fewer = terms[:gone] + terms[gone + 1 :]
                yield replace(self, sums=(fewer, self.sums[1]) if k == 0 else (self.sums[0], fewer))
