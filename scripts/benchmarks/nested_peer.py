"""graph-tool's nested block model. It runs in graph-tool's own Python, which has no stgl_dist.

With no arguments it prints the version. Else they are a folder with ``edges.npz``, in which it
leaves ``outcome.npz`` with a row of labels for each level, and the cap in seconds of CPU time.
"""

import resource
import sys
import time
from pathlib import Path

import graph_tool.all as gt
import numpy as np


def main(folder: Path, cap: int) -> None:
    with np.load(folder / "edges.npz") as saved:
        graph = gt.Graph(int(saved["n"]), directed=bool(saved["directed"]))
        counts = graph.new_edge_property("int")
        graph.add_edge_list(saved["edges"], eprops=[counts])
    gt.seed_rng(1)
    gt.openmp_set_num_threads(1)
    began = time.process_time()
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(began) + 1 + cap, hard))
    state = gt.minimize_nested_blockmodel_dl(graph, state_args={"eweight": counts})
    seconds = time.process_time() - began
    levels = [state.project_partition(level, 0).a for level in range(len(state.levels))]
    np.savez(folder / "outcome.npz", labels=np.array(levels), seconds=seconds)


if __name__ == "__main__":
    if sys.argv[1:]:
        main(Path(sys.argv[1]), int(sys.argv[2]))
    else:
        print(gt.__version__.split()[0])
