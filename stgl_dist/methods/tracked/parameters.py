"""All that is set and not fitted: the priors, and how hard the search tries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """docs/tracked.md gives the job of each, and ``scripts/accuracy sensitivity`` its effect."""

    # Priors.
    prior: float = 8.0  # observations that say that a cell is like the rest
    closeness: float = 8.0  # the most times that siblings outweigh other communities
    horizon: float = 6.0  # snapshots of memory beyond which labels are paid for afresh
    most_evidence: float = 8.0  # observations that one edge can be worth
    dense: float = 0.4  # the density from which unequal weights are similarities

    # Effort.
    budget: int = 1_500_000  # stored entries that are searched in about a second
    restarts: int = 4  # searches of a record within the budget; a larger one gets fewer
    rounds: int = 12  # of cuts, in one search
    sweeps: int = 4  # of moves, after a cut or a merge
    batches: int = 4  # of a sweep; the vertices of one cannot see each other's moves
    candidates: int = 4  # new labels that a vertex weighs, or a community for a merge
    reach: int = 18  # agglomeration sees a graph at most this many times the size of two parts
    window_ratio: int = 6  # of each window of time to the next shorter one
    eigenvectors: int = 8  # of the first cut
    steps: int = 10  # towards the direction that halves a community
    walks: int = 50_000  # that measure how edges repeat
    beliefs: int = 7  # labels in which a pair can believe
    belief_sweeps: int = 100  # the most sweeps of belief propagation

    # Tolerances.
    negligible: float = 4e-4  # the share of the saving that is not worth another pass
    unchanged: float = 0.86  # the share of its pairs by which a community is still the same
    certain: float = 1e-4  # a label with less doubt than this takes no part in belief propagation
    agreed: float = 0.9  # the ARI between searches below which the run warns


DEFAULTS = Parameters()


def columns(k: int | None, n_components: int | None) -> int:
    """The first cut's vectors, with the constant one. A given k may ask for more, within reason."""
    usual = DEFAULTS.eigenvectors
    return max(usual, n_components or min(k or 0, 4 * usual))
