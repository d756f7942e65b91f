"""The default method for graphs: the Laplacian proposes, and one description length decides.

``model`` has the score, ``moves`` and ``merges`` improve it, ``first_cut``, ``agglomeration`` and
``laplacian`` propose cuts, and ``search`` puts them in order. See docs/tracked.md.
"""

from stgl_dist.methods.tracked.method import embed, label

__all__ = ["embed", "label"]
