"""What is tried when a solver's answer fails the verifier.

No repair is believed, so none can do harm.

Each is a function `propose(work)` that yields new answers, or nothing where it does not apply.
"""

from . import (
    active_set,
    hidden_face,
    inset,
    no_objective,
    nudge,
    projection,
    ray_cleaning,
    ray_factors,
    rebalancing,
    recentring,
    round_numbers,
    stalled_ray,
    visible_face,
)

#: First what comes before a solve, then what needs no solver, and then what solves again.
ORDER = [
    visible_face.propose,
    inset.propose,
    stalled_ray.propose,
    projection.propose,
    nudge.propose,
    active_set.propose,
    rebalancing.propose,
    round_numbers.propose,
    ray_cleaning.propose,
    ray_factors.propose,
    inset.retract,
    no_objective.propose,
    hidden_face.propose,
    recentring.propose,
]
