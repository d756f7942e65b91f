"""All that is set and not fitted: the priors, and how hard the search tries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """``scripts/accuracy sensitivity`` halves and doubles each of these."""

    # Priors.
    # Observations' worth of belief that a community is as cohesive as the rest. A few dozen
    # steady the estimate in a sparse snapshot, and leave a well-observed community its own.
    cohesion_prior: float = 16.0
    # How many times the outside rate joins two communities that are kin. Groups that are tied
    # much more closely than this are one community.
    kinship: float = 4.5
    # Two vertices that have met for this share of the mean vertex's weight are friends, whatever
    # their communities, and their further meetings count half.
    friendship: float = 0.25
    # However long edges last, this many snapshots count as one fresh look at the graph. Without
    # it, a record whose edges outlast its communities could show no change.
    horizon: float = 4.0
    # Perfect cliques have no variance; an edge is still worth at most this many observations.
    most_evidence: float = 8.0

    # Effort.
    # Rounds of cuts. Most searches end after two or three, when nothing is left to try.
    rounds: int = 12
    # Sweeps of moves after a cut or a merge, and the batches of a sweep, whose vertices move at
    # once and so cannot see each other's moves. More only finish what the first began.
    sweeps: int = 4
    # New labels that a vertex weighs at once, and communities that one may merge with.
    candidates: int = 4
    # Agglomeration judges two parts as if the graph were at most this many times their size,
    # which takes away its resolution limit. Each window of time is a third as many times shorter.
    reach: int = 18
    # Eigenvectors of the first cut, and so about the most groups that can point at others. A
    # later cut need only be rough, and takes twice as many products with the Laplacian.
    eigenvectors: int = 8
    # Stored entries that are searched in a second or so. A record with fewer is searched again
    # from a finer start, up to twice, since small records have the closest rivals.
    cheap: int = 1_500_000
    # The share that counts as nothing: of the nodes that still move, of what a community saves,
    # of an eigenvector's residual. Its root is the share that counts as small.
    negligible: float = 0.02


DEFAULTS = Parameters()


def columns(k: int | None, n_components: int | None) -> int:
    """The first cut's vectors, with the constant one. A given k may ask for more, within reason."""
    usual = DEFAULTS.eigenvectors
    return max(usual, n_components or min(k or 0, 4 * usual))
