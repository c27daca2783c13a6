"""Transfer functions whose poles crowd near one: their stability, and their H2 and H∞ norms.

Stability is decided in exact fractions, for the very numbers that lmidsl is given.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import signal

TASKS = ("stability", "stability", "H2", "Hinf", "Hinf squared")
_MODELS = {
    "stability": "lm.Problem(None, [lm.strict(P >> 0), lm.strict(A.T @ P @ A - P << 0)])",
    "H2": "lm.Problem(lm.Minimize(C @ P @ C.T + D @ D.T), [A @ P @ A.T + B @ B.T << P, P >> 0])",
    "Hinf": "lm.Problem(lm.Minimize(g), [lm.bmat([[change, out.T], [out, -g]]) << 0, P >> 0])",
    "Hinf squared": "lm.Problem(lm.Minimize(g), [change + out.T @ out << 0, P >> 0])",
}


@dataclass(frozen=True)
class Filter:
    """1 / denominator, times the gain that makes it one at frequency zero."""

    denominator: tuple
    task: str

    @classmethod
    def of(cls, denominator, task):
        return cls(tuple(map(float, denominator)), task)

    @classmethod
    def numbered(cls, seed):
        rng = np.random.default_rng([seed, 6])
        order, task = rng.integers(2, 7), TASKS[rng.integers(len(TASKS))]
        # The distance from an unstable filter is about width to the power of the order.
        width = min(10 ** (-rng.uniform(1, 11) / order), 0.3)
        poles = signal.butter(order, width / np.pi, output="zpk")[1]
        poles = poles if rng.random() < 0.7 else np.full(order, 1 - width)
        unstable = task == "stability" and rng.random() < 0.4
        return cls.of(np.poly(1 / poles if unstable else poles).real, task)

    def script(self):
        return "\n".join(
            [
                "import numpy as np\nfrom scipy import signal\nimport lmidsl as lm\n",
                f"denominator = {self.denominator}",
                "A, B, C, D = signal.tf2ss([1], denominator)",
                f"C, D = {self.gain} * C, {self.gain} * D",
                "P, g = lm.Variable(A.shape, symmetric=True), lm.Variable((1, 1))",
                "step, out = np.hstack([A, B]), np.hstack([C, D])",
                "change = step.T @ P @ step - lm.block_diag(P, g)",
                f"solution = {_MODELS[self.task]}.solve()",
            ]
        )

    def simpler(self):
        return ()

    @property
    def gain(self):
        return float(sum(map(Fraction, self.denominator)))

    def stable(self):
        """By the recursion of Schur and Cohn."""
        a = [Fraction(value) for value in self.denominator]
        while len(a) > 1:
            if abs(reflection := a[-1] / a[0]) >= 1:
                return False
            a = [p - reflection * q for p, q in zip(a[:-1], a[:0:-1])]
        return True

    def true_value(self):
        """From the frequency response, as a polynomial in z - 1 whose coefficients are exact."""
        shifted = [Fraction(value) for value in self.denominator]
        for end in range(len(shifted), 1, -1):
            for k in range(1, end):
                shifted[k] += shifted[k - 1]
        angles = np.append(0, np.geomspace(1e-9, np.pi, 200_000))
        gains = np.abs(self.gain / np.polyval([*map(float, shifted)], np.expm1(1j * angles)))
        if self.task == "H2":
            return np.trapezoid(gains**2, angles) / np.pi
        return gains.max() ** (2 if self.task == "Hinf squared" else 1)

    def judge(self):
        names = {}
        exec(self.script(), names)
        solution = names["solution"]
        if solution.status not in ("optimal", "infeasible", "unbounded"):
            return "unanswered", solution.message
        if solution.status != ("optimal" if self.stable() else "infeasible"):
            return "wrong", f"a status: {solution.status}"
        if self.task != "stability" and abs(solution.objective / self.true_value() - 1) > 2e-4:
            return "wrong", f"a norm: {solution.objective:.6g}, and it is {self.true_value():.6g}"
        return "right", solution.status
