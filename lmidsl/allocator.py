"""Keeps the C library from returning work arrays to the system at every step of a loop.

glibc returns freed memory once there is twice as much of it as the largest block ever freed, up to
32 MB. A solver or a simulation whose arrays are of a few megabytes then pays for their pages anew
in each iteration, which can triple its time. Freeing one large block raises that threshold for the
process. Other C libraries ignore it.
"""

from functools import cache

import numpy as np


@cache
def keep_freed_pages() -> None:
    """Allocates and frees 30 MB, once. The pages are never touched, so that takes no memory."""
    np.empty(30 * 2**20, np.uint8)
