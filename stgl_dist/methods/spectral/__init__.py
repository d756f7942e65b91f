"""The paper's method with its own constraint: unit variance in every snapshot.

The source is Trower, Djurdjevac Conrad and Klus, *Clustering Time-Evolving Networks Using the
Spatio-Temporal Graph Laplacian*. Its multiview canonical correlation analysis (CCA) asks for unit
variance in each snapshot, and then assumes one Lagrange multiplier for all of them to reach (2),
eq:mcca_gen_eigenproblem. That lets a strong vector come again as temporal harmonics. Here each
snapshot t keeps its multipliers. For d functions at each end of an edge, the problem is

    maximise    trace(F^T A G)
    subject to  F_t^T B_t F_t = G_t^T B_t G_t = m_t I  and  F_t^T B_t 1 = G_t^T B_t 1 = 0,

where ``m_t`` is the snapshot's mass. The code works on ``B^1/2 F`` and ``B^1/2 G``, so that all
its inner products are plain ones. A *coupling* supplies A and B.

Read the modules in this order:

``ends``, ``coupling``, ``ascent``
    The constraint, what the solver asks of A, and the solver.
``adjacent``
    The paper's A and B of (2), for flows and for two snapshots.
``pairs``, ``timeline``, ``smoothing``, ``kernel_fit``, ``sides``, ``smoothed``, ``summed``
    The coupling for graphs, ``A = K^T W K`` with a kernel K in time, and its start.
``counting``
    The number of groups, in the record and in each snapshot.
``solve``, ``assignment``, ``method``
    From the snapshots to positions, and from positions to labels.
"""
