"""From a flow to snapshots: Ulam's method on formulas, velocity data and trajectories."""

from stgl_dist.flows.api import ulam

__all__ = ["ulam"]
