"""The public names. docs/api.md lists them."""

from . import methods, plot
from .assessment import assess
from .atoms.derived import abs as abs
from .atoms.derived import (
    lambda_min,
    maximum,
    minimum,
    partial_trace,
    partial_transpose,
    pos,
    quad_form,
)
from .atoms.derived import sum as sum
from .atoms.norms import norm, sum_squares
from .atoms.spectral import det_root, inv_quad, lambda_max, log_det
from .conic import Backend
from .constrained_set import Set
from .errors import FormatError, Limits, LmidslError, ModelError, ModelWarning, SolverError
from .expressions.applied import apply
from .expressions.chance import Prob
from .expressions.constraints import strict
from .expressions.expression import Expression
from .expressions.leaves import Parameter, Variable
from .expressions.matrices import (
    arrow,
    block_diag,
    bmat,
    combination,
    diag,
    he,
    hstack,
    kron,
    outer,
    trace,
    vstack,
)
from .interop.cvxpy.constraints import to_cvxpy
from .interop.cvxpy.expressions import from_cvxpy
from .interop.cvxpy.solver import cvxpy_solver
from .interop.symbolic import from_sympy
from .moments.bounds import VaR, infimum, supremum
from .moments.moments import CVaR, E, cov, std
from .noise.named_laws import (
    Bounded,
    Discrete,
    Gaussian,
    Laplace,
    MomentGrowth,
    Rademacher,
    Random,
    SubGaussian,
    Uniform,
)
from .noise.partly_known import Moments, Wasserstein
from .noise.sampled import Sampled
from .problem import Maximize, Minimize, Problem
from .program import ConicProgram, read
from .search.bisect import bisect
from .search.sweep import Sweep, sweep
from .search.tune import tune
from .sets.ball import Ball
from .sets.simplex import Simplex
from .solution import Solution
from .uncertainty import (
    Cover,
    DependenceGraph,
    IndependentSets,
    Law,
    chromatic_tail_bound,
    matrix_tail_bound,
    scalar_tail_bound,
)

__all__ = [
    "Backend",
    "Ball",
    "Bounded",
    "CVaR",
    "ConicProgram",
    "Cover",
    "DependenceGraph",
    "Discrete",
    "E",
    "Expression",
    "FormatError",
    "Gaussian",
    "IndependentSets",
    "Laplace",
    "Law",
    "Limits",
    "LmidslError",
    "Maximize",
    "Minimize",
    "ModelError",
    "ModelWarning",
    "MomentGrowth",
    "Moments",
    "Parameter",
    "Prob",
    "Problem",
    "Rademacher",
    "Random",
    "Sampled",
    "Set",
    "Simplex",
    "Solution",
    "SolverError",
    "SubGaussian",
    "Sweep",
    "Uniform",
    "VaR",
    "Variable",
    "Wasserstein",
    "apply",
    "arrow",
    "assess",
    "bisect",
    "block_diag",
    "bmat",
    "chromatic_tail_bound",
    "combination",
    "cov",
    "cvxpy_solver",
    "det_root",
    "diag",
    "from_cvxpy",
    "from_sympy",
    "he",
    "hstack",
    "infimum",
    "inv_quad",
    "kron",
    "lambda_max",
    "lambda_min",
    "log_det",
    "matrix_tail_bound",
    "maximum",
    "methods",
    "minimum",
    "norm",
    "outer",
    "partial_trace",
    "partial_transpose",
    "plot",
    "pos",
    "quad_form",
    "read",
    "scalar_tail_bound",
    "std",
    "strict",
    "sum_squares",
    "supremum",
    "sweep",
    "to_cvxpy",
    "trace",
    "tune",
    "vstack",
]
