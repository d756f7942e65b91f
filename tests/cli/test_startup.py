import json

import stgl_dist as stgl
from tests.support import python

COMMAND = """
import sys
import scipy.sparse
needed = set(sys.modules)
from stgl_dist.cli.main import main
assert main() == 0
slow = {"distributed", "pandas", "scipy.optimize", "scipy.io"}
print(sorted(slow & set(sys.modules) - needed))
"""


def test_a_plain_run_loads_nothing_that_it_does_not_need(tmp_path):
    pairs = [(i, j) for i in range(20) for j in range(i) if i // 10 == j // 10]
    path = tmp_path / "edges.csv"
    path.write_text("u,v,t\n" + "".join(f"{i},{j},{t}\n" for t in range(3) for i, j in pairs))
    arguments = "cluster", path, "-o", tmp_path / "out", "--overwrite", "--quiet"
    python(COMMAND, *arguments)  # which may have to compile
    assert python(COMMAND, *arguments).stdout == "[]\n"


ON_A_TERMINAL = """
import os, pty, sys
import colorama  # which Numba uses where it is installed
del os.environ["NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING"]
pty.spawn([sys.executable, "-m", "stgl_dist", *sys.argv[1:]])
"""


def test_json_is_clean_on_a_terminal_as_under_open_mpi(tmp_path):
    store = stgl.datasets.line_graph(output=tmp_path / "store")
    arguments = "cluster", store.path, "-k", 2, "--method", "eigen", "-o", tmp_path / "out"
    printed = python(ON_A_TERMINAL, *arguments, "--json", "--quiet").stdout
    assert json.loads(printed[printed.index("{") :])["n_clusters"] == 2
