"""Whether lmidsl's result for a recipe is right: against the oracle, and against its relatives."""

import warnings
from dataclasses import replace

import numpy as np

import lmidsl as lm
from lmidsl.check.refutation import Refuted

from . import oracle
from .filters import Filter
from .recipes import LEVELS, PLAIN, WRITINGS
from .sets import RobustRecipe

#: What two costs may differ by, beside one and their own size.
CLOSE = 1e-4


class Wrong(Exception):
    """Its first argument names the kind of fault."""


def run(recipe):
    names = {}
    exec(recipe.script(), names)
    return names


def judge(recipe):
    """One of "right", "refused", "unanswered" and "wrong", and why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(recipe, Filter):
            return recipe.judge()
        try:
            names = run(recipe)
            solution = names["solution"]
            if "refutes lmidsl" in solution.message:
                return "wrong", f"a refutation: {solution.message}"
            if solution.status not in ("optimal", "infeasible", "unbounded"):
                return "unanswered", solution.message
            if isinstance(recipe, RobustRecipe):
                return _against_a_search(recipe, names)
            _against_the_oracle(recipe, names)
        except Refuted as error:
            return "wrong", f"a refutation: {error}"
        except lm.LmidslError as error:
            return "refused", str(error)
        except Wrong as error:
            return "wrong", ": ".join(error.args)
        except Exception as error:
            return "wrong", f"a traceback: {error!r}"
        try:
            if recipe.relation and solution.status == "optimal":
                _respelled(recipe, names)
                _RELATIONS[recipe.relation](recipe, names)
        except lm.LmidslError:
            pass  # The relative is refused, which says nothing of this one.
        except Wrong as error:
            return "wrong", ": ".join(error.args)
        except Exception as error:
            return "wrong", f"a traceback: {error!r}"
    return "right", ""


def shrunk(recipe):
    """The simplest recipe that is wrong in the same way."""
    kind = judge(recipe)[1].split(":")[0]
    for simpler in recipe.simpler():
        verdict, why = judge(simpler)
        if verdict == "wrong" and why.startswith(kind):
            return shrunk(simpler)
    return recipe


def _against_the_oracle(recipe, names):
    solution = names["solution"]
    if solution.status != "optimal":
        # A large t always serves, but for every value of noise that has no bound.
        endless = recipe.level == 1 and not all(noise.bounded for noise in recipe.noises)
        # With Y = yI, the paper's programs also ask for room where there is no noise.
        published = recipe.method in ("classic", "chromatic", "iterative") and "lm." in recipe.shape
        if solution.status == "unbounded" or not (endless or published):
            raise Wrong("a status", solution.status)
        return
    x, t, laws = solution[names["x"]], solution[names["t"]], oracle.laws(recipe)
    if recipe.kind == "Prob":
        risk = solution.risk(names["limit"])
        for law in laws:
            losses = [law.values(loss, x=x, p=recipe.parameter) for loss in recipe.losses]
            rounding = 2e-15 * (abs(t) + max(np.abs(loss).max() for loss in losses))
            true, doubt = law.probability(np.max(losses, axis=0) > t + risk.allowance + rounding)
            if not true - doubt <= risk.bound <= 1 - recipe.level + 1e-12:
                raise Wrong("a risk", f"the bound is {risk.bound:.6g}, and the truth {true:.6g}")
    else:
        _moment(recipe, laws, x, t)


def _against_a_search(recipe, names):
    solution = names["solution"]
    if solution.status != "optimal":
        raise Wrong("a status", solution.status)
    t, worst = solution[names["t"]], recipe.worst(solution[names["X"]])
    if worst > t + 1e-11 * (1 + abs(t)) or solution.risk(names["always"]).bound:
        raise Wrong("a member that fails", f"it has {worst:.12g}, and t is {t:.12g}")
    # The search is local, so falling short of a true worst case shows nothing for certain.
    sharp = "safe," not in names["problem"].explain() or (
        recipe.method == "tight" and "safe counterpart" not in solution.message
    )
    return "right", "short of its worst case" * bool(sharp and worst < t - 0.02 * (1 + abs(t)))


def _moment(recipe, laws, x, t):
    def figures(x):
        values = (law.values(recipe.losses[0], x=x, p=recipe.parameter) for law in laws)
        return [law.moment(recipe.kind, own, recipe.level) for law, own in zip(laws, values)]

    close = CLOSE * (1 + abs(t))
    if any(noise.tail < np.inf for noise in recipe.noises):
        return _finite(recipe, laws[0], x)  # Draws say little of a heavy tail.
    for value, doubt in figures(x):
        if value - doubt > t + close:
            raise Wrong(f"{recipe.kind} is too low", f"{t:.6g}, and a member has {value:.6g}")
    turns = np.linspace(0, 2 * np.pi, 6, endpoint=False)
    others = 0.75 + recipe.radius * np.column_stack([np.cos(turns), np.sin(turns)])
    for other in [x, *others[: 6 * recipe.radius]] if len(laws) == 1 else ():
        ((value, doubt),) = figures(other)
        if max(value + doubt, -100) < t - close:
            raise Wrong(f"{recipe.kind} is too high", f"{t:.6g}, and {value:.6g} is within reach")


def _finite(recipe, law, x):
    """Where one outcome goes far out, the loss must grow more slowly than the tail falls."""
    power = 2 if recipe.kind == "std" else 1
    for name, noise in zip("ab", recipe.noises):
        for entry in np.eye(3)[..., None] if noise.tail < np.inf else ():
            near, far = (
                np.abs(
                    law.values(
                        recipe.losses[0], x=x, p=recipe.parameter, **{name: 1 + size * entry}
                    )
                ).mean()
                for size in (1e6, 1e9)
            )
            if far > 1e9 and power * np.log10(far / near) / 3 > noise.tail:
                raise Wrong("a moment that does not exist", "it was given a value")


def _compare(kind, cheaper, dearer, same=False):
    if "infeasible" in (cheaper.status, dearer.status * same) and "optimal" in (
        cheaper.status,
        dearer.status,
    ):
        raise Wrong(kind, f"{cheaper.status} against {dearer.status}")
    if cheaper.status == dearer.status == "optimal":
        excess = cheaper.objective - dearer.objective
        if (abs(excess) if same else excess) > CLOSE * (1 + abs(dearer.objective)):
            raise Wrong(kind, f"{cheaper.objective:.8g} against {dearer.objective:.8g}")


def _comparable(recipe):
    return recipe.kind != "Prob" or recipe.method in PLAIN


def _spelling(recipe, names):
    """The second row in other units, or else the terms in another order."""
    other = replace(recipe, sums=tuple(terms[::-1] for terms in recipe.sums))
    if recipe.joint and recipe.method not in ("classic", "chromatic"):  # They share one Y = yI.
        other = replace(recipe, unit=1000)
    if _comparable(recipe):
        _compare("a second spelling", run(other)["solution"], names["solution"], same=True)


def _respelled(recipe, names):
    """Checks that the model costs the same in another spelling.

    That is a loop or a batch, swapped factors, a number for its parameter, NumPy's functions for
    ours, or a pickle.
    """
    if not _comparable(recipe):
        return
    writing = WRITINGS[recipe.seed // 5 % len(WRITINGS)]
    other = run(replace(recipe, writing=writing))["solution"]
    if "refutes lmidsl" in other.message:
        raise Wrong("a refutation", other.message)
    _compare(f"the spelling {writing!r}", other, names["solution"], same=True)


def _level(recipe, names):
    # The paper's programs are kept as published, and level one is not theirs.
    own = recipe.level < 1 or recipe.method in ("auto", "weighted")
    if _comparable(recipe) and own and (place := LEVELS.index(recipe.level)):
        lower = run(replace(recipe, level=LEVELS[place - 1]))["solution"]
        _compare("a lower level", lower, names["solution"])


def _looser(recipe, names):
    if _comparable(recipe):
        looser = run(replace(recipe, radius=recipe.radius + 1))["solution"]
        _compare("a looser constraint", looser, names["solution"])


def _parameter(recipe, names):
    for value in (0.0, -0.5) if _comparable(recipe) else ():
        changed = names["problem"].solve(method=names["method"], parameters={names["p"]: value})
        fresh = run(replace(recipe, parameter=value))["solution"]
        _compare("a changed parameter", changed, fresh, same=True)


def _simulation(recipe, names):
    """At an atom of the first noise if it has one, and of the loss against the design's t."""
    solution, (law, *others) = names["solution"], oracle.laws(recipe)
    x, t, atom = solution[names["x"]], solution[names["t"]], recipe.noises[0].atom
    rows = [f"a[0] - {atom}"] * (atom is not None) + [f"{recipe.losses[0]} - {t - 1e-3}"]
    for row in rows if not others else ():
        found = solution.simulate(eval(f"lm.Prob({row} <= 0) >= 0.5", names), 4000, seed=0)
        true, doubt = law.probability(law.values(row, x=x, p=recipe.parameter) > 0)
        error = np.sqrt(true * max(1 - true, 0) / found.samples) + 1 / found.samples
        if abs(found.rate - true) > doubt + oracle.ERRORS * error:
            raise Wrong(
                "a simulated rate", f"{found.rate:.4g} for {row} <= 0, and it is {true:.4g}"
            )


_RELATIONS = {
    "spelling": _spelling,
    "level": _level,
    "looser": _looser,
    "parameter": _parameter,
    "simulation": _simulation,
}
