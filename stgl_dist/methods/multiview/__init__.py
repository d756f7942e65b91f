"""Coherent sets of a followed flow, by multiview CCA over all pairs of views.

``cloud`` counts trajectories in boxes, and ``operator`` is the CCA problem. ``proposals`` says
where sets may lie, ``sweep`` and ``search`` find their edges, and ``cores`` finds those of eddies.
``trial`` is the objective, by which ``choice`` picks a window's sets, and ``painting`` puts them on
the grid. ``water`` follows them beyond their window, ``linking`` finds their lives and events, and
``record`` joins the windows. ``tuning`` has every tuned number.
"""
