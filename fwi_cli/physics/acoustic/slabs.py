"""How threads share a round of one shot's steps. The result does not depend on them.

Each takes a slab of planes, which narrows from step to step. Then the seams between the slabs are filled in.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.acoustic.boxes import ROUND
from fwi_cli.physics.acoustic.kernels import REACH, Slab

FAR = 2**30
WHOLE_SLAB: Slab = (0, FAR, 0, 0)
SEAM = REACH * ROUND  # planes to each side of a cut, that its seam reads


def slabs_and_seams(
    box: NDArray[np.int64], inner: NDArray[np.int64], recorded: NDArray[np.int64], threads: int
) -> tuple[list[Slab], list[Slab]]:
    """No seam meets the `recorded` planes, or those outside the `inner` ones, as there the planes' order matters."""
    free = np.arange(max(box[0], inner[0]) + SEAM, min(box[1], inner[1]) - SEAM + 1, 2)
    free = free[np.searchsorted(recorded, free - SEAM) == np.searchsorted(recorded, free + SEAM)]
    cuts: list[int] = []
    for wanted in np.linspace(box[0], box[1], threads + 1)[1:-1]:
        if len(free):
            cuts.append(int(free[np.abs(free - wanted).argmin()]))
            free = free[free >= cuts[-1] + 2 * SEAM]
    slabs = [(a, b, REACH * (a > 0), -REACH) for a, b in itertools.pairwise([0, *cuts, FAR])]
    return slabs, [(cut, cut, -REACH, REACH) for cut in cuts]
