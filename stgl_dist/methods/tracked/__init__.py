"""The default method for graphs: the Laplacian proposes, and one description length decides.

``model`` has the score, ``moves`` and ``merges`` improve it, ``first_cut``, ``agglomeration`` and
``laplacian`` propose cuts, and ``search`` puts them in order. ``method`` is the way in. See
docs/tracked.md.
"""
