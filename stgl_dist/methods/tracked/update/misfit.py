"""Whether the labels fit the latest edges much worse than they fitted the first run's.

The fit is the modularity Q: the share of the weight that stays in a community, or goes to its
partner, beyond the share s that would by chance. A past of cohesion q promises Q = q (1 - s).
"""

import math

import numpy as np

from stgl_dist.methods.tracked.graph.record import sums_by
from stgl_dist.methods.tracked.model.edges import terms_of
from stgl_dist.methods.tracked.model.score import Model, Partition

_FALSE_ALARM = 1e-6  # of one test; there are many, and edges come in bursts


def misfit(model: Model, found: Partition, lag: int, cohesion: float) -> str | None:
    """A warning if Q after the ``lag`` is under half of what is promised, and not by chance."""
    record = model.record
    hits, sent, chance = terms_of(record.comm, found.cells, record.totals, record.loop_unit)[:, :-1]
    by_cell = sent, sent * (1 - chance), hits - chance * sent
    snapshot = found.cells.places()[1]
    sums = record.comm.sum(
        np.array([sums_by(snapshot, each, record.n_snapshots) for each in by_cell])
    )
    old_weight, old_room, _ = sums[:, : lag + 1].sum(axis=1)
    # One sparse snapshot proves little, so the new ones are also pooled with ever more old ones.
    weight, room, excess = np.cumsum(sums[:, ::-1], axis=1)[:, -lag - 2 : -1]
    weight = np.maximum(weight, 1)
    # A merge lowers 1 - s and is no misfit. But one community for all would promise nothing.
    promised = cohesion * np.maximum(room / weight, old_room / max(old_weight, 1) / 2)
    modularity = excess / weight
    poor = 2 * modularity < promised
    # This is Hoeffding's bound for the mean of so many observations.
    proven = 2 * model.evidence * weight * (promised - modularity) ** 2 > -math.log(_FALSE_ALARM)
    if not (poor[0] and (poor & proven).any()):
        return None
    return (
        f"the labels fit the new edges much worse than the past (modularity {modularity[0]:.2f}, "
        f"where {promised[0]:.2f} was due), so they may be wrong. Run the whole record afresh with "
        "--refit (refit=True), or once more snapshots have come, label these again with --revise"
    )
