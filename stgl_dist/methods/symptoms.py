"""Signs that eigenvectors or labels describe something other than communities or coherent sets.

Those that take unit eigenvectors of H, of which the first ``count`` are clustered, are collective.
"""

import numpy as np

from stgl_dist.parallel.layout import Layout

_WAY_OUT = "method 'spectral' solves the paper's problem without this fault"

FOLLOW = "make the store with --follow (follow=True), which couples all snapshots"
_LOW_RETENTION, _SWING = 0.7, 1.5


def absent_vertices(
    layout: Layout, vectors: np.ndarray, count: int, active: np.ndarray
) -> list[str]:
    """An absent vertex keeps its walker, which makes it look like a perfect community."""
    mass = layout.comm.sum(np.einsum("i,ij,ij->j", ~active, vectors, vectors))[:count]
    if not (taken := int(np.sum(mass > 0.5))):
        return []
    return [
        f"{taken} of the {count} spatial eigenvectors lie mostly on absent vertices (those with "
        f"no edge in a snapshot), so the labels may be poor; {_WAY_OUT}"
    ]


def harmonics(
    layout: Layout, vectors: np.ndarray, count: int, way_out: str = _WAY_OUT
) -> list[str]:
    """A harmonic is an earlier vector again, times a factor that changes sign over time."""
    if layout.n_snapshots < 3 or count < 2:
        return []
    grams = np.zeros((layout.n_snapshots, count, count))
    for t, _, _, rows in layout.segments:
        grams[t] = vectors[rows, :count].T @ vectors[rows, :count]
    grams = layout.comm.sum(grams)
    # How much of each vector the earlier ones explain in each snapshot, from Cholesky's pivots.
    pivots = np.linalg.cholesky(grams + 1e-12 * np.eye(count)).diagonal(axis1=1, axis2=2)
    if not (taken := int(np.sum((pivots**2).sum(axis=0) < 0.3))):
        return []
    return [
        f"{taken} of the {count} spatial eigenvectors are temporal harmonics (an earlier vector "
        f"again, waxing and waning over the snapshots), so the labels may be poor; {way_out}"
    ]


def flow_harmonics(layout: Layout, functions: np.ndarray, active: np.ndarray) -> list[str]:
    """The same for a flow's eigenvectors of C, on the boxes with data."""
    vectors = functions * active[:, None]
    norms = np.sqrt(layout.comm.sum(np.einsum("ij,ij->j", vectors, vectors)))
    way_out = f"choose method 'spectral', which has none, or {FOLLOW}"
    return harmonics(layout, vectors / np.maximum(norms, 1e-300), len(norms), way_out)


def swinging(sizes: np.ndarray) -> np.ndarray:
    """The sets whose size, of shape (M, k), varies by more than their edge boxes explain."""
    least = sizes.min(axis=0)
    most = sizes.max(axis=0)
    return np.flatnonzero(most > np.maximum(_SWING * least, least + 2 * np.sqrt(most)))


def weak_sets(retention: list[float], swings: list[int], *, followed: bool) -> list[str]:
    """Warnings of a flow's sets that lose their water, or whose size swings."""

    def named(sets: list[int]) -> str:
        listed = ", ".join(map(str, sets[:8])) + ", ..." * (len(sets) > 8)
        return f"{len(sets)} of the {len(retention)} sets ({listed})"

    way_out, counted = FOLLOW, " by Ulam's matrices, which diffuse it by a box each step"
    if followed:
        way_out = "with --follow, use more boxes or tracks, shorter --times, or a --window"
        counted = ""
    warnings = []
    if leaky := [c for c, share in enumerate(retention) if share < _LOW_RETENTION]:
        warnings.append(
            f"{named(leaky)} have a retention below {_LOW_RETENTION}, the lowest "
            f"{min(retention):.2f}, so much of their water does not stay in them{counted}; "
            f"{way_out}"
        )
    if swings:
        warnings.append(
            f"{named(swings)} swing in size by a factor of over {_SWING}, which a body of fluid "
            f"does only where the flow converges or diverges; {way_out}"
        )
    return warnings
