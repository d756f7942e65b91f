"""Time-evolving graphs with known communities, and random walks on any such graph.

A generator returns snapshots whose ``truth`` holds the planted labels, shape (M, n). With
``output=`` it writes a store in bounded memory, and returns that.
"""

from stgl_dist.datasets.blocks import block_model, planted_events
from stgl_dist.datasets.heavy_tails import heavy_tailed
from stgl_dist.datasets.paper import benchmark1, benchmark2, line_graph
from stgl_dist.datasets.walks import random_walks

__all__ = [
    "benchmark1",
    "benchmark2",
    "block_model",
    "heavy_tailed",
    "line_graph",
    "planted_events",
    "random_walks",
]
