"""The product of all cones but the zero cone, with its rows of G."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lmidsl.conic import PSD, Arrow, SecondOrder, StandardForm, Zero
from lmidsl.conic.form import Batch

from .arrow_cone import ArrowCones
from .bordered import Bordered, Eliminated, border
from .cone import CHUNK, Cones
from .full import Full, Reduced
from .nonnegative import NonnegativeCones
from .second_order import SecondOrderCones
from .semidefinite import SemidefiniteCones
from .threads import in_parallel

#: A batch's data is kept dense if that takes this few numbers, or at most this many a nonzero.
DENSE_ALWAYS, DENSE_RATIO = 200_000, 12


class ConeBatch:
    """One batch. Dense data is (cones, columns, width), over the columns that each cone uses."""

    def __init__(self, form: StandardForm, batch: Batch, start: int) -> None:
        cone, self.count, n = batch.cone, len(batch.rows), len(form.c)
        self.cones: Cones
        if isinstance(cone, Arrow):
            self.cones = ArrowCones(cone)
        elif isinstance(cone, PSD) and cone.order > 1:
            self.cones = SemidefiniteCones(cone.order)
        elif isinstance(cone, SecondOrder):
            self.cones = SecondOrderCones(cone.size)
        else:
            self.cones = NonnegativeCones()
        self.rows = batch.rows[:, self.cones.rows].ravel()
        self.duals = batch.duals[:, self.cones.duals].ravel()
        self.weight = np.tile(self.cones.weight, self.count)
        self.identity = np.tile(self.cones.identity, self.count)
        self.span = slice(start, start + len(self.rows))

        G = form.G[batch.rows.ravel()]
        owner = np.repeat(np.arange(self.count), np.diff(G.indptr[:: cone.rows]))
        if self.count * n <= max(DENSE_ALWAYS, G.nnz):
            used = np.zeros((self.count, n), bool)
            used[owner, G.indices] = True
            uses = sparse.csr_array(used)
        else:
            uses = sparse.csr_array((np.ones(G.nnz), (owner, G.indices)), shape=(self.count, n))
        del owner
        counts = np.diff(uses.indptr)
        widest, shared = int(counts.max()), np.unique(uses.indices)
        room = max(DENSE_ALWAYS, DENSE_RATIO * G.nnz)
        self.data: np.ndarray | None = None
        if len(shared) <= 2 * widest + 8 and len(shared) * G.shape[0] <= room:
            self.columns = shared
            data = (G if len(shared) == n else G[:, shared]).toarray()
            self._keep(data.reshape(self.count, cone.rows, -1).mT)
        elif cone.rows > 1 and self.count * widest * max(cone.rows, widest) <= 4 * room:
            self.columns = np.zeros((self.count, widest), int)
            self.columns[np.arange(widest) < counts[:, None]] = uses.indices
            entries = G.tocoo()
            owner, row = np.divmod(entries.row.astype(np.int64), cone.rows)
            keys = np.repeat(np.arange(self.count), counts) * n + uses.indices
            place = np.searchsorted(keys, owner * n + entries.col) - uses.indptr[owner]
            data = np.zeros((self.count, widest, cone.rows))
            data[owner, place, row] = entries.data
            self._keep(data)
        else:
            self.columns = shared
            self.G = sparse.diags_array(self.weight) @ form.G[self.rows][:, shared]

    def _keep(self, triangles: np.ndarray) -> None:
        self.data = np.take(np.ascontiguousarray(triangles), self.cones.rows, axis=2)
        self.data *= self.cones.weight
        self.scaled: np.ndarray = np.empty(self.data.swapaxes(0, 1).shape)
        self.flat = self.scaled.reshape(len(self.scaled), len(self.rows))

    def of(self, v: np.ndarray) -> np.ndarray:
        return v[..., self.span].reshape(*v.shape[:-1], self.count, -1)

    def add_gram(self, H: Full | Bordered) -> None:
        """Adds G'W'WG."""
        if self.data is None:
            gram = self.cones.sparse_gram(self.G)
            if not isinstance(gram, np.ndarray):
                entries = gram.tocoo()
                H.add(self.columns[entries.row], self.columns[entries.col], entries.data)
                return
        else:
            scaled = self.scaled
            columns, count, width = scaled.shape
            step = max(1, CHUNK // (count * width))
            chunks = [slice(k, k + step) for k in range(0, columns, step)]
            data, out = self.data, scaled.swapaxes(0, 1)
            in_parallel(lambda own: self.cones.forward_into(data[:, own], out[:, own]), chunks)
            if self.columns.ndim == 2:
                scaled = scaled.swapaxes(0, 1)
                H.add(self.columns[:, :, None], self.columns[:, None], scaled @ scaled.mT)
                return
            gram = self.flat @ self.flat.T
        H.add_block(self.columns, gram)


class Product:
    """Vectors run through all parts. Leading axes hold several vectors at once."""

    def __init__(self, form: StandardForm, part: Callable[..., Any] = ConeBatch) -> None:
        self.form, self.border = form, border(form)
        short = form if self.border is None else _without(form, self.border.long)
        self.parts: list[Any] = []
        self.equal_rows = self.equal_duals = np.zeros(0, int)
        for batch in form.layout.batches:
            if isinstance(batch.cone, Zero):
                self.equal_rows, self.equal_duals = batch.rows[:, 0], batch.duals[:, 0]
            else:
                start = self.parts[-1].span.stop if self.parts else 0
                self.parts.append(part(short, batch, start))
        self.A = form.G[self.equal_rows].toarray()
        self.rows = self.joined([part.rows for part in self.parts]).astype(int)
        self.duals = self.joined([part.duals for part in self.parts]).astype(int)
        self.weight = self.joined([part.weight for part in self.parts])
        self.identity = self.joined([p.identity for p in self.parts])
        self.h = self.weight * form.h[self.rows]
        full = form.G.nnz * 4 > len(form.c) * len(form.h) or len(form.c) * len(form.h) < 20_000
        self.G = form.G.toarray() if full else form.G
        self.transposed = self.G.T
        #: For sparse data, G with a row for each entry of the cones and then of the equalities.
        self.whole = None
        if 4 * form.G.nnz < len(self.rows):
            weights = np.append(self.weight, np.ones(len(self.equal_rows)))
            rows = np.append(self.rows, self.equal_rows)
            self.used = np.flatnonzero(form.row_lengths[rows])
            self.whole = sparse.diags_array(weights[self.used]) @ form.G[rows[self.used]]
            self.transposed = self.whole.T

    @staticmethod
    def joined(pieces: list[np.ndarray]) -> np.ndarray:
        if len(pieces) == 1:
            return pieces[0].ravel()
        return np.concatenate([np.zeros(0), *(piece.ravel() for piece in pieces)])

    def times(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gx, in the cones and in the equalities."""
        if self.whole is not None:
            s = np.zeros(len(self.rows) + len(self.equal_rows))
            s[self.used] = self.whole @ x
            return s[: len(self.rows)], s[len(self.rows) :]
        s = self.G @ x
        return self.weight * s[self.rows], s[self.equal_rows]

    def adjoint(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.whole is not None:
            return self.transposed @ (np.append(z, y) if len(y) else z)[self.used]
        multipliers = np.bincount(self.rows, self.weight * z, len(self.form.h)).astype(float)
        multipliers[self.equal_rows] = y
        return self.transposed @ multipliers

    def dual(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        dual = np.bincount(self.duals, self.weight * z, self.form.layout.duals).astype(float)
        dual[self.equal_duals] = y
        return dual

    def rescale(self, s: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Finds the scaling, and returns the scaled point."""
        for part in self.parts:
            part.cones.rescale(part.of(s), part.of(z))
        return self.joined([part.cones.point for part in self.parts])

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self.joined([part.cones.forward(part.of(v)[:, None]) for part in self.parts])

    def backward(self, v: np.ndarray) -> np.ndarray:
        return self.joined([part.cones.backward(part.of(v)[:, None]) for part in self.parts])

    def scaled_times(self, x: np.ndarray) -> np.ndarray:
        """WGx, after `factored`."""
        if not self.dense:
            return self.forward(self.times(x)[0])
        return self.joined([x[part.columns] @ part.flat for part in self.parts])

    def scaled_adjoint(self, u: np.ndarray) -> np.ndarray:
        """G'W'u, after `factored`."""
        if not self.dense:
            return self.adjoint(self.backward(u), np.zeros(len(self.equal_rows)))
        found = np.zeros(len(self.form.c))
        for part in self.parts:
            found[part.columns] += part.flat @ u[part.span]
        return found

    @cached_property
    def dense(self) -> bool:
        """Whether `factored` leaves all of WG behind."""
        kept = all(part.data is not None and part.columns.ndim == 1 for part in self.parts)
        return kept and self.border is None

    def target(self, mu: float, ds: np.ndarray, dz: np.ndarray) -> np.ndarray:
        return self.joined([p.cones.target(mu, p.of(ds), p.of(dz)) for p in self.parts])

    def reach(self, ds: np.ndarray, dz: np.ndarray, most: float) -> float:
        for part in sorted(self.parts, key=lambda part: isinstance(part.cones, ArrowCones)):
            most = part.cones.reach(part.of(ds), part.of(dz), most)
        return most

    def factored(self) -> Reduced | Eliminated:
        """G'W'WG with the equalities."""
        n = len(self.form.c)
        matrix = Full(n) if self.border is None else Bordered(self.border, n)
        for part in self.parts:
            part.add_gram(matrix)
        if isinstance(matrix, Full):
            return Reduced(matrix.H, self.A)
        assert self.border is not None
        long, factors = self.border.long, np.zeros(len(self.form.h))
        for part in self.parts:
            if isinstance(part, ConeBatch) and isinstance(part.cones, NonnegativeCones):
                factors[part.rows] = part.cones.factor[:, 0]
        return Eliminated(matrix, self.A, factors[long, None] * self.form.G[long].toarray())


def _without(form: StandardForm, rows: np.ndarray) -> StandardForm:
    """With these rows of G empty."""
    G = form.with_entries(np.where(np.isin(form.entry_rows(), rows), 0, form.G.data)).copy()
    G.eliminate_zeros()
    return StandardForm(form.c, G, form.h, form.cones)
