"""From the tree to coefficients.

Each node is expanded once, and again only if it holds a parameter.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
from ..clock import check_time
from ..errors import Limits
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter, Variable
from ..expressions.nodes import (
    Add,
    Alias,
    Arrange,
    ComplexPart,
    Constant,
    MatMul,
    Multiply,
    Sum,
    operands,
)
from ..expressions.numeric_values import Values, evaluate
from ..expressions.randoms import RandomLeaf
from ..uncertainty.laws import Normal
from ..uncertainty.monomials import Monomials
from ..uncertainty.source import Source
from .averages import Average
from .coefficients import STRIDE, Coefficients, check_decisions, stacked, total
from .loops import vectorised
from .noise_formulas import formulas
from .parametrization import Parametrization
from .products import Algebra


class Expansion:
    """Numbers the leaves of some roots in order of appearance, and expands the roots.

    An atom expands like a scalar or Hermitian variable, numbered after those of the user.
    The lowering then says what those stand for, from the atom's expanded arguments.
    """

    def __init__(
        self, roots: Sequence[Expression], limits: Limits, others: Sequence[Expression] = ()
    ) -> None:
        """The parameters of `others` count as the model's too."""
        order = tree.ordered(roots)
        self.varies = any(root.varies for root in roots)

        def distinct(kind: Any, order: list[Any] = order) -> list[Any]:
            return list({n.uid: n for n in order if isinstance(n, kind)}.values())

        self.variables: list[Variable] = distinct(Variable)
        noise = distinct(RandomLeaf | Applied)
        #: The expressions of parameters that some random objects depend on.
        self.settings = [own for random in noise for own in getattr(random, "_settings", ())]
        beside = tree.ordered([*others, *self.settings])
        self.parameters: list[Parameter] = distinct(Parameter, order + beside)
        self.randoms: list[RandomLeaf | Applied] = [n for n in noise if n.random is not None]
        #: Whether some noise is a function of parameters.
        self.derived = any(random.varies for random in self.randoms)
        self.atoms = [node for node in order if isinstance(node, Atom) and not node._numeric]
        self.starts: dict[int, int] = {}
        count = 0
        for random in self.randoms:
            self.starts[random.uid], count = count, count + random.source.coordinates
        spare = [
            np.arange(r.source.lawful, r.source.coordinates) + self.starts[r.uid]
            for r in self.randoms
            if len(r.source.spare)
        ]
        self._spare = np.concatenate(spare) if spare else None
        self._firsts = np.array([self.starts[random.uid] for random in self.randoms], int)
        self.algebra, self.limits = Algebra(max(count, 1) + 1, limits), limits
        count = 1
        for variable in self.variables:
            self.starts[variable.uid], count = count, count + variable._count
        #: The user's decisions are 1, ..., `decisions`. Those of atoms end before `width`.
        self.decisions = count - 1
        self.atom_starts = np.cumsum([count, *(atom.size for atom in self.atoms)])
        self.width = int(self.atom_starts[-1])
        self._atom_start = dict(zip(map(id, self.atoms), self.atom_starts.tolist()))
        limits.check_entries(max(map(_entries, order), default=0), "An expression")
        check_decisions(self.width)

        self.averages = [node for node in order if isinstance(node, Average)]
        #: All whose coefficients a run returns: also what atoms and averages are made of.
        self.roots = [*roots, *(arg for own in (*self.atoms, *self.averages) for arg in own.args)]
        self.roots += self.averages
        #: What is expanded in place of a root.
        self._instead = {} if any(map(may_be_complex, order)) else vectorised(self.roots)
        expanded = [self._instead.get(id(root), root) for root in self.roots]
        self._wanted = set(map(id, expanded))
        self._steps = self._plan(tree.ordered(expanded) if self._instead else order)
        self._kept: dict[int, Any] | None = None
        self._numeric = [s for s in self._steps if s[0]._numeric and s[0].varies]

    def standard_normal(self) -> np.ndarray:
        """Marks the coordinates that are standard Gaussian and independent of all others."""
        sources = [random.source for random in self.randoms]
        plain = [s.laws == (Normal(),) and s.knowledge.total for s in sources]
        return np.repeat(np.array(plain, bool), [source.coordinates for source in sources])

    def monomials(self, codes: np.ndarray, values: Values) -> Monomials:
        """Over the random objects that the monomials use, and no others."""
        factors = self.algebra.factors(codes)
        present = factors >= 0
        owners = np.searchsorted(self._firsts, factors[present], side="right") - 1
        used, index = np.unique(owners, return_inverse=True)
        randoms = [self.randoms[k] for k in used.tolist()]
        sources = [_source(random, values) for random in randoms]
        starts = np.cumsum([0, *(source.coordinates for source in sources)])
        factors[present] += starts[index] - self._firsts[owners]
        labels, uids = [own._label for own in randoms], [own.uid for own in randoms]
        return Monomials(sources, labels, factors, uids)

    def lawful(self, rows: Coefficients) -> Coefficients:
        """The rows without the coordinates that only a sampler moves. A law holds those at 0."""
        if self._spare is None:
            return rows
        factors = self.algebra.factors(rows.keys // STRIDE)
        return rows.columns(np.isin(factors, self._spare).sum(axis=1) == 0)

    def _plan(
        self, order: list[Expression]
    ) -> list[tuple[Expression, list[Expression], list[int]]]:
        """Each node with its inputs. A chain of sums becomes one sum, which keeps it linear."""
        uses = Counter(id(arg) for node in order for arg in node.args)
        steps: list[tuple[Expression, list[Expression], list[int]]] = []
        absorbed: set[int] = set()
        for node in reversed(order):
            if id(node) in absorbed:
                continue
            inputs, signs = list(operands(node)), []
            if isinstance(node, Add) and not node._numeric:
                inputs, stack = [], list(zip(node.args, node.signs))[::-1]
                while stack:
                    arg, sign = stack.pop()
                    alone = uses[id(arg)] == 1 and id(arg) not in self._wanted
                    if (
                        isinstance(arg, Add)
                        and alone
                        and (arg.shape, arg.varies) == (node.shape, node.varies)
                    ):
                        absorbed.add(id(arg))
                        stack += [(inner, sign * s) for inner, s in zip(arg.args, arg.signs)][::-1]
                    else:
                        inputs.append(arg)
                        signs.append(sign)
            elif isinstance(node, Arrange) and len(inputs) == 1 and isinstance(inputs[0], Variable):
                uses[id(variable := inputs.pop())] -= 1  # Only the entries taken are expanded.
                if not uses[id(variable)] and id(variable) not in self._wanted:
                    absorbed.add(id(variable))
            steps.append((node, inputs, signs))
        return steps[::-1]

    def run(self, values: Values) -> dict[int, Coefficients]:
        """The coefficients of the roots and of the atoms' arguments, by `id`."""
        return self._run(values, self.algebra)

    def run_open(self, values: Values) -> tuple[dict[int, Coefficients], Parametrization]:
        """As `run`, with the parameters left open. Their values only tell real from complex."""
        parametrization = Parametrization(self.decisions, self.width)
        results = self._run(values, replace(self.algebra, parametrization=parametrization))
        parametrization.finish()
        check_decisions(parametrization.width)
        return results, parametrization

    def numbers(self, values: Values) -> dict[int, Any]:
        """After a run: the value of each node that holds only parameters, by `id`."""
        results = dict(self._kept or {})
        with np.errstate(all="ignore"):
            for node, inputs, _ in self._numeric:
                results[id(node)] = _number(node, [results[id(arg)] for arg in inputs], values)
        return results

    def _run(self, values: Values, algebra: Algebra) -> dict[int, Coefficients]:
        """The coefficients of all roots, by the `id` of their nodes."""
        kept, parametrization = self._kept, algebra.parametrization
        results, opened = dict(kept or {}), {}
        steps = self._steps if kept is None else [s for s in self._steps if s[0].varies]
        keep = self._wanted | {
            id(arg) for node, inputs, _ in steps if node.varies for arg in inputs if not arg.varies
        }
        uses = Counter(id(arg) for _, inputs, _ in steps for arg in inputs)

        def as_coefficients(node: Expression) -> Coefficients:
            if parametrization is None or not (node.varies and node._numeric):
                value = results[id(node)]
                return value if isinstance(value, Coefficients) else Coefficients.constant(value)
            if id(node) not in opened:
                if _linear(node):
                    inputs = list(operands(node))
                    signs = list(getattr(node, "signs", ()))
                    found = self._expand(
                        node, inputs, signs, list(map(as_coefficients, inputs)), algebra
                    )
                else:
                    found = parametrization.slot(node, np.iscomplexobj(results[id(node)]))
                opened[id(node)] = found
            return opened[id(node)]

        with np.errstate(all="ignore"):
            for node, inputs, signs in steps:
                if node._numeric:
                    results[id(node)] = _number(node, [results[id(a)] for a in inputs], values)
                    if parametrization is not None and node.varies:
                        continue  # Its inputs may yet be opened.
                else:
                    check_time()
                    side = _sparse_side(node, results)
                    parts = [as_coefficients(arg) for k, arg in enumerate(inputs) if k != side]
                    if side is not None:
                        matrix = results[id(inputs[side])]
                        results[id(node)] = _sparse_product(matrix, parts[0], node, side)
                    elif isinstance(node, Average):
                        monomials = partial(self.monomials, values=values)
                        results[id(node)] = node.expanded(self.lawful(parts[0]), monomials)
                    else:
                        results[id(node)] = self._expand(node, inputs, signs, parts, algebra)
                for arg in inputs:
                    uses[id(arg)] -= 1
                    if not uses[id(arg)] and id(arg) not in keep:
                        del results[id(arg)]
        if self.varies and kept is None:
            self._kept = {key: results[key] for key in keep}
        return {id(node): as_coefficients(self._instead.get(id(node), node)) for node in self.roots}

    def _expand(
        self,
        node: Expression,
        inputs: list[Expression],
        signs: list[int],
        parts: list[Coefficients],
        algebra: Algebra,
    ) -> Coefficients:
        """The coefficients of one node, from those of its operands."""
        if isinstance(variable := node.args[0] if node.args and not parts else node, Variable):
            entries, decisions, values = variable._entries(
                node.positions if isinstance(node, Arrange) else None
            )
            keys = self.starts[variable.uid] + decisions
            return Coefficients.from_triplets(entries, keys, values, node.size)
        if isinstance(node, RandomLeaf | Applied):
            entries, coordinates, values = node.source.triplets()
            keys = np.where(coordinates < 0, 0, (self.starts[node.uid] + 1 + coordinates) * STRIDE)
            return Coefficients.from_triplets(entries, keys, values, node.size)
        if isinstance(node, Atom):
            entries, decisions, values = Variable(
                node.shape, hermitian=node.ndim == 2 and not node.entrywise
            )._entries()
            keys = self._atom_start[id(node)] + decisions
            return Coefficients.from_triplets(entries, keys, values, node.size)
        if isinstance(node, Add):
            for arg, part in zip(inputs, parts):
                self.limits.check_entries(part.stored * node.size / max(arg.size, 1), "A sum")
            spread = [
                p if a.shape == node.shape else p.take(_spread(a, node))
                for a, p in zip(inputs, parts)
            ]
            return total(spread, signs)
        if isinstance(node, Arrange):
            return stacked(parts).take(node.positions)
        if isinstance(node, ComplexPart):
            return parts[0].part(node.kind)
        if isinstance(node, Sum):
            size = inputs[0].size
            rows = np.broadcast_to(np.arange(node.size).reshape(node.kept), inputs[0].shape).ravel()
            if node.size == 1:
                return parts[0].mapped(np.ones((1, size)))
            return parts[0].mapped(
                sparse.csr_array((np.ones(size), (rows, np.arange(size))), (node.size, size))
            )
        if isinstance(node, Multiply | MatMul):
            a, b = inputs
            on_left = (a._numeric and not (a.varies and b._numeric)) or (
                a.decision is None and not b._numeric
            )
            plain, other = parts if on_left else parts[::-1]
            if isinstance(node, MatMul):
                sizes = (
                    a.shape[0] if a.ndim == 2 else 1,
                    a.shape[-1],
                    b.shape[1] if b.ndim == 2 else 1,
                )
                return algebra.matmul(plain, other, sizes, on_left)
            a, b = inputs if on_left else inputs[::-1]
            return algebra.multiply(plain, _spread(a, node), other, _spread(b, node))
        return parts[0]


def _source(random: RandomLeaf | Applied, values: Values) -> Source:
    """The source of a random object, or of a function of noise at these parameter values."""
    if not isinstance(random, Applied):
        return random.source
    return replace(random.bound(values), formulas=partial(formulas, random, values, Expansion))


def kinds_of(parameters: Sequence[Parameter]) -> Values:
    """Values for `Expansion.run_open`, which only tells from them what is real and what complex."""
    values = {}
    for parameter in parameters:
        square = parameter.ndim == 2 and parameter.shape[0] == parameter.shape[1]
        stand_in = np.eye(len(parameter)) if square else np.full(parameter.shape, 0.5)
        values[parameter.uid] = stand_in if parameter._value is None else parameter._value
    return values


def atom_scalars(atom: Atom, value: np.ndarray) -> np.ndarray:
    """The values of the scalar decisions that stand for an atom, where it has this value."""
    if atom.ndim == 2 and not atom.entrywise:
        return Variable(atom.shape, hermitian=True)._scalars(value)
    return np.ravel(value).real


def expanded_value(root: Expression, leaf: Callable[[Any], Any], terms: bool) -> np.ndarray:
    """The value of an expression with no noise left.

    With `terms`, the sum of the moduli of its terms.
    """
    expansion = Expansion([root], Limits())
    x = np.ones(expansion.width)
    for variable in expansion.variables:
        x[expansion.starts[variable.uid] :][: variable._count] = variable._scalars(leaf(variable))
    for atom, start in zip(expansion.atoms, expansion.atom_starts):
        x[start : start + atom.size] = atom_scalars(atom, evaluate(atom, leaf))
    rows = expansion.run({p.uid: leaf(p) for p in expansion.parameters})[id(root)]
    return (rows.magnitude(x) if terms else rows.at(x)).reshape(root.shape)


def _entries(node: Expression) -> int:
    while isinstance(node, Alias):
        node = node.args[0]
    return node.value.size if isinstance(node, Constant) else node.size


def may_be_complex(node: Expression) -> bool:
    if isinstance(node, Variable):
        return node.hermitian or node.complex
    if isinstance(node, RandomLeaf | Applied):
        if node.random is None:
            return True
        source = node.source
        return source.paired or "c" in (source.mean.dtype.kind, source.factor.dtype.kind)
    if isinstance(node, Atom):
        return node.ndim == 2 and not node.entrywise
    return isinstance(node, Constant) and node.value.dtype.kind == "c"


def _sparse_side(node: Expression, results: dict[int, Any]) -> int | None:
    """Which factor of a matrix product is a sparse matrix of numbers, if one is."""
    for side, arg in enumerate(node.args if isinstance(node, MatMul) else ()):
        if not arg.varies and sparse.issparse(results[id(arg)]):
            return side
    return None


def _sparse_product(matrix: Any, other: Coefficients, node: Expression, side: int) -> Coefficients:
    """The coefficients of a product with a sparse matrix, without making that matrix dense."""
    copies = node.size // max(matrix.shape[side], 1)
    if copies == 1:
        return other.mapped(matrix.T.tocsr() if side else matrix)
    eye = sparse.eye_array(copies)
    return other.mapped(sparse.kron(*((eye, matrix.T) if side else (matrix, eye)), "csr"))


def _linear(node: Expression) -> bool:
    """Whether a node of parameters stays open, so that its zeros and its symmetry can be seen."""
    if isinstance(node, Multiply | MatMul):
        return not all(arg.varies for arg in node.args)
    return isinstance(node, Arrange | Alias | ComplexPart) or (
        isinstance(node, Add) and node.size > 1
    )


def _number(node: Expression, parts: list[Any], values: Values) -> Any:
    value = values[node.uid] if isinstance(node, Parameter) else node._compute(*parts)
    return value if sparse.issparse(value) else np.asarray(value)


def _spread(arg: Expression, node: Expression) -> np.ndarray:
    """The entry of `arg` that broadcasting puts at each entry of `node`."""
    if arg.size == node.size:
        return np.arange(node.size)
    return np.broadcast_to(np.arange(arg.size).reshape(arg.shape), node.shape).ravel()
