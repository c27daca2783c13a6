"""`to_cvxpy`: the program of some constraints, as constraints of CVXPY."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...approximation.method import Method, Task
from ...atoms.atom import Atom
from ...conic import PSD, Nonnegative, SecondOrder, StandardForm, Zero, triangle
from ...conic.bridges import bridge
from ...engine.candidates import Candidates
from ...engine.template import Template
from ...errors import Limits, ModelError, warn
from ...expansion.coefficients import Coefficients, stacked
from ...expansion.expansion import Expansion, kinds_of
from ...expansion.parametrization import Parametrization
from ...expressions import tree
from ...expressions.applied import Applied, leaves
from ...expressions.chance import Chance, flattened
from ...expressions.expression import Expression
from ...expressions.leaves import Parameter, Variable
from ...expressions.nodes import MatMul, Multiply, Power
from ...expressions.substitution import of_parameters, of_settings
from ...methods import resolve
from ...moments.bounds import definitions
from ...problem import Problem
from . import cvxpy, twins
from .margins import with_margins

#: CVXPY's solvers meet a constraint only to a tolerance, so each risk is this much smaller.
SPARED = 1e-5


def to_cvxpy(*constraints: Any, method: str | Method | None = None) -> list[Any]:
    """Constraints of lmidsl as a list of CVXPY's, by a method of one program.

    lmidsl does not see the answer, so check the design with `assess`.

    >>> cp.Problem(objective, [x >= 0, *lm.to_cvxpy(enough)])
    """
    cp = cvxpy()
    given = Problem(None, flattened(constraints)).constraints
    hidden = definitions(leaves([slack for item in given for slack in item._slacks()]))
    statements = [*map(_with_values, [*given, *hidden])]
    if strict := next((item.label for item in statements if item.strict), None):
        warn(f"CVXPY has no strict inequalities, so it gets the non-strict form of {strict}.")
    template = Template(None, statements, resolve(method), Limits(), True, exported=True)
    if not template.varying and not template.lowering.expansion.varies:
        candidates = Candidates(template)
        candidates.first({})  # It learns which events a tail bound refuses.
        template = candidates.provable({})
    expansion = template.lowering.expansion
    for chance in template.varying:
        raise ModelError(
            f"Give the level as a number: {chance.probability} cannot stay a parameter."
        )
    values, parametrization = kinds_of(expansion.parameters), None
    values |= {
        p.uid: values[p.uid] + 1j * values[p.uid]
        for p in expansion.parameters
        if p.twin.is_complex()
    }
    model = template.closed({}) if not expansion.varies else None
    if model is None:
        if expansion.derived or (found := template.lowering.opened(values, for_any=True)) is None:
            raise _not_dpp(expansion.parameters)
        model, expanded = found
        parametrization = expanded.parametrization
        assert parametrization is not None
        template.check.translation(
            expanded, values, parametrization.factors(expansion.numbers(values))
        )
    instance = template.settled(model, parametrization, values, 1)
    tasks = with_margins([_single(task) for task in instance.tasks])
    instance = replace(instance, epsilons=instance.epsilons * (1 - SPARED))
    builder = instance.builder(tasks)[0]
    opened = (
        np.arange(0)
        if parametrization is None
        else np.arange(parametrization.first, parametrization.width)
    )
    form = _simplest(builder.form(Coefficients.constant(0.0), np.append(builder.columns, opened)))

    decisions = [_scalars(variable, twins.theirs(variable)) for variable in expansion.variables]
    own = builder.decisions, len(builder.columns), len(builder.columns) + len(opened)
    columns = np.split(np.arange(len(form.c)), own)
    parts = [(columns[0], cp.hstack(decisions))] if decisions else []
    if len(new := np.append(columns[1], columns[3])):
        parts.append((new, cp.Variable(len(new))))
    if parametrization is not None:
        parts += _products(parametrization, columns[2], parts[0][1] if decisions else None)

    def rows(which: np.ndarray) -> Any:
        terms = ((form.G[which][:, own], vector) for own, vector in parts)
        return sum(
            (sparse.csc_matrix(G) @ v for G, v in terms if G.nnz), cp.Constant(form.h[which])
        )

    skew = (twins.theirs(variable) for variable in expansion.variables if variable.skew)
    found_constraints = [twin + twin.T == 0 for twin in skew]
    for batch in form.layout.batches:
        if isinstance(batch.cone, Zero | Nonnegative):
            slack = rows(batch.rows.ravel())
            found_constraints.append(slack == 0 if isinstance(batch.cone, Zero) else slack >= 0)
        elif isinstance(batch.cone, SecondOrder):
            tails = cp.reshape(rows(batch.rows[:, 1:].ravel()), batch.rows[:, 1:].shape, order="C")
            found_constraints.append(cp.SOC(rows(batch.rows[:, 0]), tails, axis=1))
        else:
            square = triangle.square(batch.cone.axes)
            matrices = (rows(own[square].ravel()) for own in batch.rows)
            found_constraints += [cp.reshape(M, square.shape, order="C") >> 0 for M in matrices]
    return found_constraints


def _with_values(item: Any) -> Any:
    """The statement with the present value in place of each parameter of ours."""
    numbers = of_parameters({})
    other = numbers.statement(of_settings({}).statement(item))
    if isinstance(item, Chance):
        other.probability = numbers(item.probability)
    return other


def _single(task: Task) -> Task:
    if task.method.searches:
        raise ModelError(
            f'Use method="auto", or another method of one program: {task.method.name} solves '
            "several, so it has no constraints to give to CVXPY."
        )
    return replace(task, epsilon=task.epsilon * (1 - SPARED))


def _simplest(form: StandardForm) -> StandardForm:
    """With CVXPY's cones, and a row in place of each second-order cone on a constant vector."""
    form = bridge(form, (Zero, Nonnegative, SecondOrder, PSD)).form
    counts, h, start = form.row_lengths, form.h.copy(), 0
    cones, kept = list(form.cones), np.ones(len(h), bool)
    for k, cone in enumerate(form.cones):
        tail = slice(start + 1, start + cone.rows)
        if isinstance(cone, SecondOrder) and not counts[tail].any():
            h[start] -= np.linalg.norm(h[tail])
            cones[k], kept[tail] = Nonnegative(1), False
        start += cone.rows
    return StandardForm(form.c, form.G[np.flatnonzero(kept)], h[kept], tuple(cones))


def _flat(leaf: Any) -> Any:
    """Its real parts, and then any imaginary ones."""
    cp = cvxpy()
    flat = cp.reshape(leaf, (leaf.size,), order="C")
    return cp.hstack([cp.real(flat), cp.imag(flat)]) if leaf.is_complex() else flat


def _scalars(variable: Variable, twin: Any) -> Any:
    entries, decisions, values = variable._entries()
    first = np.unique(decisions[::-1], return_index=True)[1]
    entries, values = entries[::-1][first], values[::-1][first]
    places = entries + variable.size * (values.imag != 0)
    signs = values.real + values.imag
    flat = _flat(twin)
    return (
        sparse.csc_matrix((signs, (np.arange(len(places)), places)), (len(places), flat.size))
        @ flat
    )


def _products(
    parametrization: Parametrization, columns: np.ndarray, decisions: Any
) -> list[tuple[np.ndarray, Any]]:
    """Each parameter product: an affine function of the parameters, times a decision or one."""
    cp = cvxpy()
    numbers = cp.hstack([_affine(node, is_complex) for node, is_complex in parametrization.slots])
    if parametrization.table.shape[1] > 1:
        raise _not_dpp([leaf for node, _ in parametrization.slots for leaf in leaves([node])])
    which, alone = parametrization.table[:, 0], parametrization.bases == 0
    parts = [(columns[alone], numbers[which[alone]])] if alone.any() else []
    if not alone.all():
        product = cp.multiply(numbers[which[~alone]], decisions[parametrization.bases[~alone] - 1])
        parts.append((columns[~alone], product))
    return parts


def _affine(node: Expression, is_complex: bool) -> Any:
    """An expression of parameters in CVXPY. With variables in their place, it must expand."""
    parameters = leaves([node])
    stand_ins = {p.uid: Variable(p.shape, complex=p.twin.is_complex()) for p in parameters}
    for inner in tree.ordered([node]):
        product = isinstance(inner, Multiply | MatMul) and all(arg.varies for arg in inner.args)
        if inner.varies and (product or isinstance(inner, Applied | Atom | Power)):
            raise _not_dpp(leaves([inner]))
    root = tree.substituted(
        node, lambda n: stand_ins[n.uid] if isinstance(n, Parameter) else None if n.varies else n
    )
    expansion = Expansion([root], Limits())
    rows = expansion.run({})[id(root)]
    rows = stacked([rows.part("real"), rows.part("imag")]) if is_complex else rows.part("real")
    lines, columns, values = rows.triplets()
    matrix = sparse.csc_matrix(
        (values, (lines, rows.keys[columns])), (rows.height, expansion.width)
    )
    twin = {stand_ins[p.uid].uid: p.twin for p in parameters}
    return matrix @ cvxpy().hstack([np.ones(1), *(_flat(twin[v.uid]) for v in expansion.variables)])


def _not_dpp(parameters: Any) -> ModelError:
    names = ", ".join(dict.fromkeys(map(str, parameters)))
    return ModelError(
        f"Pass the value of {names}, or make the whole factor one Parameter. By CVXPY's rules, a "
        "parameter stays one only where it enters linearly, and times no other."
    )
