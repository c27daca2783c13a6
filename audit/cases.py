"""One disguised model: its script, and whether lmidsl's answer to it is right."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from lmidsl.solving import repairs

from .families import FAMILIES, SAMPLING

DISGUISES = ("bounds", "offset", "units", "mixing", "congruence", "redundant", "unrelated", "term")
SOLVERS = (None, None, None, "arrow", "clarabel", "scs", "csdp")
#: What the oracle forgives, in the plain model, whose numbers are all of order one.
VALUE, POINT = 1e-4, 1e-5
#: An offset of 1e8 leaves the data itself this uncertain.
ROUNDING = 2e-7


def switch_off(*names):
    """Takes the repairs in these files out of the list, or "all"."""
    repairs.ORDER = [
        repair
        for repair in repairs.ORDER
        if not {"all", repair.__module__.split(".")[-1]} & {*names}
    ]


@dataclass(frozen=True)
class Case:
    seed: int
    disguises: tuple[str, ...]
    solver: str | None
    family: int
    time_limit: float | None = None

    @classmethod
    def numbered(cls, seed):
        """Half have one disguise, and half a mixture. One in six has a time limit."""
        rng = np.random.default_rng([seed, 0])
        count = 1 if rng.random() < 0.5 else rng.integers(2, 6)
        chosen = rng.choice(DISGUISES, count, replace=False).tolist()
        solver, limit = SOLVERS[rng.integers(len(SOLVERS))], round(10 ** rng.uniform(-2.7, -1), 4)
        limit = limit if rng.random() < 1 / 6 else None
        return cls(seed, tuple(sorted(chosen)), solver, seed % len(FAMILIES), limit)

    def model(self):
        rng = np.random.default_rng([self.seed, 1])
        model = FAMILIES[self.family](rng)
        return model, str(rng.choice(model.methods))

    def script(self):
        """Its text, and the way from the value of its variable v to the plain x."""
        model, method = self.model()
        has = (set(self.disguises) - set(model.shuns)).__contains__
        n, rng = len(model.c), np.random.default_rng([self.seed, 2])

        def powers(name, low, high, size=None):
            return 10.0 ** (rng.integers(low, high + 1, size) * has(name))

        units, factor = powers("units", -13, 9, n), powers("units", -13, 9)
        offset = powers("offset", 3, 8, n) * rng.choice([-1, 1], n) * has("offset")
        T = np.eye(n) + has("mixing") * rng.integers(-3, 4, (n, n)) / (4 * n)
        D = np.diag(powers("congruence", -4, 4, 4) * powers("units", -6, 4))
        turn = np.eye(4) + has("congruence") * rng.integers(-3, 4, (4, 4)) / 16
        if method in ("classic", "chromatic", "iterative"):
            D, turn = D[0, 0] * np.eye(4), np.eye(4)  # Their Y = yI does not follow a congruence.
        bound, large = powers("bounds", 3, 10), powers("term", 3, 10)
        constant, plain_bounds = rng.integers(2, size=2)
        data = model.data | {"c": model.c, "T": T, "units": units, "offset": offset}
        data |= {"D": D, "turn": turn}
        constraints = list(model.constraints)
        if has("bounds") and model.optimum > -np.inf:
            inside = "v / units - offset" if plain_bounds or has("units") else "v - offset"
            constraints += [f"{inside} <= {bound:g}", f"{inside} >= -{bound:g}"]
        if has("redundant"):
            constraints += [*constraints[:1], "c @ x <= 1000"]
        if has("unrelated"):
            constraints += [f"lm.norm(lm.Variable(2) - {powers('unrelated', -9, 9):g}) <= 1e6"]
        cost = "c @ x" if constant else "c @ T @ (v / units)"
        if has("term"):
            constraints, cost = [*constraints, "lm.norm(u) <= 1"], f"{cost} + {large:g} * u[0]"
        lines = ["import numpy as np", "import lmidsl as lm", ""]
        lines += [f"{name} = np.array({value.tolist()})" for name, value in data.items()]
        lines += [
            "def lmi(M):",
            "    K = (turn @ D)[: len(M), : len(M)]",
            "    return K.T @ M @ K >> 0",
            "def rows(e):",
            "    return D.diagonal()[: e.size].reshape(e.shape) ** 2 * e >= 0",
            f"v, u = lm.Variable({n}), lm.Variable(2)",
            "x = T @ (v / units - offset)",
        ]
        if model.event:
            lines.append(f"chance = lm.Prob({model.event}) >= {1 - model.epsilon}")
            constraints.append("chance")
        chosen = f"lm.methods.{method.title()}(seed=0)" if method in SAMPLING else repr(method)
        lines += [
            f"problem = lm.Problem(lm.Minimize({factor:g} * ({cost})), [{', '.join(constraints)}])",
            f"solution = problem.solve({self.solver!r}, {chosen}, time_limit={self.time_limit})",
        ]
        return "\n".join(lines), lambda v: (T @ (v.astype(np.longdouble) / units - offset)).astype(
            float
        )

    def run(self):
        """The solution, the plain design if there is one, and the chance constraint."""
        (text, plain), names = self.script(), {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(text, names)
        solution = names["solution"]
        x = plain(solution[names["v"]]) if solution.status == "optimal" else None
        return solution, x, names.get("chance")

    def judge(self):
        """ "right", "unanswered" or "wrong", and why."""
        (model, method), (solution, x, chance) = self.model(), self.run()
        if solution.status not in ("optimal", "infeasible", "unbounded"):
            return "unanswered", solution.message
        expected = {np.inf: "infeasible", -np.inf: "unbounded"}.get(model.optimum, "optimal")
        if solution.status != expected:
            return "wrong", f"{solution.status}, and it is {expected}"
        if x is None:
            return "right", ""
        if not model.violation(x) <= POINT:
            return "wrong", f"a constraint is violated by {model.violation(x):.3g}"
        best = model.optimum
        if chance is not None:
            bound = solution.risk(chance).bound
            doubt = ROUNDING * ("offset" in self.disguises) + 1e-12
            true = model.risk(x + np.array([doubt, -doubt]))
            if not true * (1 - 1e-9) <= bound <= model.epsilon:
                return "wrong", f"a bound of {bound:.9g} on a risk of {true:.9g}"
            if method in (*SAMPLING, "iterative"):
                best = max(best, model.c @ x)  # These depend on how the model is written.
            elif method not in model.exact:
                plain = replace(self, disguises=(), solver=None, time_limit=None).run()[1]
                if plain is None:
                    return "unanswered", "the plain model is"
                best = max(best, model.c @ plain)
        # A search stops within a fraction of a percent of its level.
        close = 3e-3 if method == "tight" and method not in model.exact else VALUE
        if not abs(model.c @ x - best) <= close * max(1, abs(best)):
            return "wrong", f"an objective of {model.c @ x:.8g}, and it is {best:.8g}"
        return "right", ""

    def shrunk(self):
        """A wrong case, without each disguise that it does not need."""
        for disguise in self.disguises:
            fewer = replace(self, disguises=tuple(d for d in self.disguises if d != disguise))
            if fewer.judge()[0] == "wrong":
                return fewer.shrunk()
        return self
