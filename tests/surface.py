"""The public surface as plain data. `python tests/surface.py` prints it, to record a release."""

import inspect
import json

import lmidsl as lm
from lmidsl import cli, conformance, conic

#: Classes whose objects users get but do not make, with the members that docs/api.md lists.
GIVEN = {
    "Solution": "status solver message objective variables dual risk simulate history program "
    "__getitem__ sample slack bound seconds conflict at failure save sensitivity",
    "ConicProgram": "write solve load_solution",
    "Sweep": "solutions best records interrupted",
    "Expression": "shape size ndim T H real imag conj reshape sum to_sympy __add__ __sub__ __mul__ "
    "__truediv__ __matmul__ __pow__ __getitem__ __rshift__ __lshift__ __ge__ __le__ __eq__ "
    "__gt__ __lt__",
    "Risk": "bound confidence allowance shares",
    "Simulation": "rate violations samples low high",
    "Constraint": "named",
    "Problem": "objective constraints solve compile explain load",
    "Parameter": "value",
    "Backend": "name cones solve unavailable memory check_options",
    "Law": "variance cumulant support exponent sample",
    "StandardForm": "c G h cones",
    "Packed": "G h cones dual",
    "Settings": "time_limit verbose options stop",
    "Outcome": "__getitem__ slack constraint reliability_index importance fails message",
    "Assessment": "saved",
}


def signature(thing):
    if not callable(thing) or isinstance(thing, lm.Expression):
        return None
    if isinstance(thing, type) and issubclass(thing, Exception):
        return None
    parameters = inspect.signature(thing.__init__ if isinstance(thing, type) else thing).parameters
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters.values()
        if p.name != "self"
    ]


def surface():
    x, p = lm.Variable(), lm.Parameter(value=1)
    chance = lm.Prob(p * lm.Gaussian() <= x) >= 0.9
    problem = lm.Problem(lm.Minimize(x), [chance])
    solution, program = problem.solve(), problem.compile()
    objects = [solution, program, lm.sweep(problem, {p: [1]}), x + 1, solution.risk(chance)]
    objects += [solution.simulate(chance, 10), chance, problem, p, lm.Backend, lm.Law]
    objects += [program._form, conic.Packed(program._form), conic.Settings()]
    objects += [solution.failure(chance), lm.assess({})]
    found = {}
    for module in (lm, lm.methods, lm.plot, conic, conformance):
        for name in [*module.__all__, *(["abs", "sum"] if module is lm else [])]:
            if hasattr(module, name):
                made = name not in ("Solution", "ConicProgram", "Sweep", "Expression")
                found[f"{module.__name__}.{name}"] = (
                    signature(getattr(module, name)) if made else None
                )
    for (kind, names), given in zip(GIVEN.items(), objects):
        for name in names.split():
            if hasattr(given, name):
                found[f"{kind}.{name}"] = signature(getattr(given, name))
    found |= dict.fromkeys(f"conformance case {name}" for name in conformance.CASES)
    for name, command in cli._parser()._subparsers._group_actions[0].choices.items():
        found |= dict.fromkeys(f"lmidsl {name} {flag}" for flag in command._option_string_actions)
    report = json.loads(cli._as_json(solution))
    return found | dict.fromkeys(f"json {key}" for key in [*report, *report["risks"][0]])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
