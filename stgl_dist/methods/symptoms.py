"""Signs that the leading eigenvectors of C describe something other than communities.

Each takes unit eigenvectors of H, of which the first ``count`` are clustered, and is collective.
"""

import numpy as np

from stgl_dist.parallel.layout import Layout

_WAY_OUT = "method 'tracked' does not have this fault"


def absent_vertices(
    layout: Layout, vectors: np.ndarray, count: int, active: np.ndarray
) -> list[str]:
    """An absent vertex keeps its walker, which makes it look like a perfect community."""
    mass = layout.team.sum(np.einsum("i,ij,ij->j", ~active, vectors, vectors))[:count]
    if not (taken := int(np.sum(mass > 0.5))):
        return []
    return [
        f"{taken} of the {count} spatial eigenvectors lie mostly on absent vertices (those with "
        f"no edge in a snapshot), so the labels may be poor; {_WAY_OUT}"
    ]


def harmonics(layout: Layout, vectors: np.ndarray, count: int) -> list[str]:
    """A harmonic is an earlier vector again, times a factor that changes sign over the views."""
    if layout.n_views < 3 or count < 2:
        return []
    grams = np.zeros((layout.n_views, count, count))
    for t, _, _, rows in layout.segments:
        grams[t] = vectors[rows, :count].T @ vectors[rows, :count]
    grams = layout.team.sum(grams)
    # How much of each vector the earlier ones explain, view by view, from Cholesky's pivots.
    pivots = np.linalg.cholesky(grams + 1e-12 * np.eye(count)).diagonal(axis1=1, axis2=2)
    if not (taken := int(np.sum((pivots**2).sum(axis=0) < 0.3))):
        return []
    return [
        f"{taken} of the {count} spatial eigenvectors are temporal harmonics (an earlier vector "
        f"again, waxing and waning over the snapshots), so the labels may be poor; {_WAY_OUT}"
    ]
