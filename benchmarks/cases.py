"""The benchmark problems, and each as a function that builds and solves it on one side.

A function makes its data, and returns the work to be timed. That returns the optimum, if any.
"""

import numpy as np

SYSTEMS = {
    2: ([[-0.8147, -0.4163], [0.8167, -0.1853]], [1, 0.7071], 0.01, 0.05),
    5: (
        [
            [0, 2, 0, 0, 0],
            [0, 0, 0.0028, 0.0142, 0],
            [0, 0, 0, 1, 0],
            [0, 0, -0.0825, -0.4126, 0],
            [1, 0, 0, 0, 0],
        ],
        [0, 0.0076, 0, -0.1676, 0],
        0.001,
        0.03,
    ),
}
GRID = np.linspace(0, 1, 101)
#: At its default, SCS agrees with the others to about four digits only.
OPTIONS = {"CLARABEL": {}, "SCS": {"eps": 1e-6}}


def ours(problem, **arguments):
    solution = problem.solve(**arguments)
    if solution.status != "optimal":
        raise RuntimeError(solution.status)
    return solution.objective


def theirs(problem, solver):
    problem.solve(solver, **OPTIONS[solver])
    if not problem.status.startswith("optimal"):
        raise RuntimeError(problem.status)
    return problem.value


def dense(side, d, m, n, compile_only=False):
    rng = np.random.default_rng(0)
    S = rng.standard_normal((m + 1, n + 1, d, d))
    S = (S + S.transpose(0, 1, 3, 2)) / np.sqrt(2 * d * n)
    S[0, 0] = -np.eye(d)
    S[1:] *= 0.05 / np.sqrt(m)
    c = rng.standard_normal(n)

    def lmidsl():
        import lmidsl as lm

        x, xi = lm.Variable(n), lm.Gaussian(m)
        A = [Si[0] + lm.combination(x, Si[1:]) for Si in S]
        chance = lm.Prob(A[0] + lm.combination(xi, A[1:]) << 0) >= 0.95
        problem = lm.Problem(lm.Minimize(c @ x), [chance])
        return problem.compile() if compile_only else ours(problem)

    def cvxpy():
        import peers

        problem = peers.dense(S, c)
        return problem.get_problem_data(side) if compile_only else theirs(problem, side)

    return lmidsl if side == "lmidsl" else cvxpy


def ellipsoid_model(n, noise="G", rho=None, epsilon=None):
    """The problem, Z, λ and the constraint. `noise` is "G", "B" or None."""
    import lmidsl as lm

    A, b, usual_rho, usual_epsilon = map(np.array, SYSTEMS[n])
    uniform = lm.Bounded(
        n, variance=1 / 3, sampler=lambda rng, count: rng.uniform(-1, 1, (count, n))
    )
    if noise:
        b = b + (rho or usual_rho) * (lm.Gaussian(n) if noise == "G" else uniform)
    Z, lam = lm.Variable((n, n), symmetric=True, name="Z"), lm.Parameter(name="λ")
    F = lm.bmat([[1 - lam - b @ Z @ b, -b @ Z @ A], [..., lam * Z - A.T @ Z @ A]])
    constraint = lm.Prob(F >> 0) >= 1 - (epsilon or usual_epsilon) if noise else F >> 0
    return lm.Problem(lm.Maximize(lm.det_root(Z)), [constraint]), Z, lam, constraint


def sweep(side, n, first=0, parameter=False):
    def lmidsl():
        import lmidsl as lm

        problem, _, lam, _ = ellipsoid_model(n)
        method = lm.methods.Weighted(sharp=False, box=False)
        return lm.sweep(problem, {lam: GRID[first:]}, method=method, progress=False).best.objective

    def cvxpy():
        import cvxpy as cp
        import peers

        system, lam, values = list(map(np.array, SYSTEMS[n])), cp.Parameter(), []
        kept = peers.ellipsoid(*system, lam) if parameter else None
        for lam.value in GRID[first:]:
            try:
                values.append(theirs(kept or peers.ellipsoid(*system, lam.value), side))
            except (cp.SolverError, RuntimeError):
                continue
        return max(values)

    return lmidsl if side == "lmidsl" else cvxpy


def method(side, value=0.44):
    problem, _, lam, _ = ellipsoid_model(5)
    return lambda: ours(problem, method=side, parameters={lam: value})


def max_cut(side, n):
    upper = np.triu(np.random.default_rng(0).random((n, n)) < 3 / n, 1)
    laplacian = np.diag((upper + upper.T).sum(axis=0)) - 1.0 * (upper + upper.T)

    def lmidsl():
        import lmidsl as lm

        y = lm.Variable(n)
        return ours(lm.Problem(lm.Minimize(y.sum()), [lm.diag(y) >> laplacian / 4]))

    def cvxpy():
        import peers

        return theirs(peers.max_cut(laplacian), side)

    return lmidsl if side == "lmidsl" else cvxpy


def many_small(side, count, n):
    rng = np.random.default_rng(0)
    stacks = rng.normal(size=(count, 4, 3, 3))
    stacks = stacks + stacks.mT
    stacks[:, 0] = np.eye(3)
    columns = (rng.integers(n, size=(count, 1)) + np.arange(3)) % n
    c = rng.normal(size=n)

    def lmidsl():
        import lmidsl as lm

        x = lm.Variable(n)
        blocks = [S[0] + lm.combination(x[used], S[1:]) >> 0 for S, used in zip(stacks, columns)]
        return ours(lm.Problem(lm.Minimize(c @ x), [*blocks, x <= 1, x >= -1]))

    def cvxpy():
        import peers

        return theirs(peers.many_small(stacks, columns, c), side)

    return lmidsl if side == "lmidsl" else cvxpy


def network(side, count):
    """Chance LMIs of order 3 from a loop, each with three perturbations and three decisions."""
    rng, n = np.random.default_rng(0), count // 2
    stacks = rng.normal(size=(count, 4, 4, 3, 3))
    stacks = stacks + stacks.mT
    stacks[:, 0, 0] = -np.eye(3)
    stacks[:, 1:] *= 0.01
    columns = (rng.integers(n, size=(count, 1)) + np.arange(3)) % n
    c = rng.normal(size=n)

    def lmidsl():
        import lmidsl as lm

        x, chances = lm.Variable(n), []
        for S, used in zip(stacks, columns):
            A = [Si[0] + lm.combination(x[used], Si[1:]) for Si in S]
            chances.append(lm.Prob(A[0] + lm.combination(lm.Gaussian(3), A[1:]) << 0) >= 0.95)
        return ours(lm.Problem(lm.Minimize(c @ x), [*chances, x <= 1, x >= -1]))

    def cvxpy():
        import peers

        return theirs(peers.network(stacks, columns, c), side)

    return lmidsl if side == "lmidsl" else cvxpy


def write_file(path, entries):
    """A program of 10×10 blocks with about so many entries."""
    from scipy import sparse

    import lmidsl as lm
    from lmidsl.conic import PSD, StandardForm
    from lmidsl.formats import Document

    rng, rows, n = np.random.default_rng(0), entries // 550 * 55, entries // 100
    columns = (rng.integers(n, size=(rows, 1)) + np.arange(10)) % n
    G = sparse.csr_array((rng.normal(size=10 * rows), columns.ravel(), 10 * np.arange(rows + 1)))
    form = StandardForm(rng.normal(size=G.shape[1]), G, np.zeros(rows), (PSD(10),) * (rows // 55))
    program = lm.ConicProgram(form, lm.Limits(), Document(form))
    return lambda: program.write(path)


def read_file(path, entries):
    import lmidsl as lm

    return lambda: lm.read(path)
