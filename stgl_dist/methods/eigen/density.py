"""The densities ``mu_{t+1} = S_t^T mu_t``.

The operator ``T_t`` in (1), eq:transition_matrices, divides by them, so the paper assumes that
they are positive. Here they are held at a floor.
"""

import numpy as np

from stgl_dist.methods.eigen.walk import Walk

# Relative to a uniform density. Eigenvectors of C are divided by sqrt(mu), so this keeps their
# error within 1e4 times the solver's.
FLOOR = 1e-8


def propagate(walk: Walk, landing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mass on each local row, and how much of it was added to hold it at the floor.

    Time is sequential, but no rank waits for its turn. This is a block Jacobi iteration: each rank
    carries the mass that it last received through its own snapshots, until that stops changing.
    It takes at most as many rounds as there are ranks or snapshots, and fewer where the walk
    forgets its start. Collective.
    """
    layout, comm = walk.layout, walk.layout.comm
    halves = layout.parity(0), layout.parity(1)
    received = [np.zeros((half.size, 1)) for half in halves]
    for p, steps in enumerate(walk.steps):  # a first guess, from uniform densities
        steps.halo.scatter_reverse(steps.foreign_share(np.ones((steps.n_rows, 1))))(received[1 - p])
    own_restarts = np.zeros(layout.n_snapshots)
    for segment in layout.segments:
        own_restarts[segment.t] = walk.restart[segment.rows].sum()
    other_restarts = comm.sum(own_restarts) - own_restarts
    added = np.zeros(layout.size)
    while True:
        mass = [each.copy() for each in received]
        for t, _, _, rows in layout.segments:
            p = t % 2
            half_rows = halves[t % 2].rows_of(t // 2)
            here = mass[p][half_rows, 0]
            if t == 0:
                here[:] = np.maximum(walk.start[rows], FLOOR)
            else:
                here += (own_restarts[t - 1] + other_restarts[t - 1]) * landing[rows]
                added[rows] = np.maximum(FLOOR - here, 0)
                here += added[rows]
            own_restarts[t] = here @ walk.restart[rows]
            walk.steps[p].own.scatter(mass[p], mass[1 - p], 1, half_rows)
        before, before_restarts = received, other_restarts
        received = [np.zeros_like(each) for each in before]
        for p, steps in enumerate(walk.steps):
            steps.halo.scatter_reverse(steps.foreign_share(mass[p]))(received[1 - p])
        restarts = comm.sum(own_restarts)
        other_restarts = restarts - own_restarts
        settled = (abs(other_restarts - before_restarts) <= 1e-14 * restarts).all() and all(
            (abs(new - old) <= 1e-14 * total).all()
            for new, old, total in zip(received, before, mass, strict=True)
        )
        if not comm.max(not settled):
            return layout.interleave(mass[0], mass[1])[:, 0], added
