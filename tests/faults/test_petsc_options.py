"""PETSc options work, or are named with the reason why not."""

import json

import pytest

import stgl_dist as stgl
from stgl_dist.linalg.petsc_options import _INVERTING
from tests.worlds import on_ranks

TRIALS = """
import json, sys, warnings
from petsc4py import PETSc
import stgl_dist as stgl

warnings.simplefilter("ignore")
found = []
for options in sys.argv[2:]:
    PETSc.Options().insertString(options)
    try:
        result = stgl.cluster(sys.argv[1], 3, method="eigen")
        found.append([result.labels.tolist(), result.summary["warnings"], result.summary["solver"]])
    except stgl.StglError as error:
        found.append(str(error))
    for word in options.split():
        if word.startswith("-"):
            PETSc.Options().delValue(word)
if PETSc.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.mpi
def test_options_work_or_are_named(store, expected):
    working = "-stgl_mat_type baij -stgl_eps_max_it 99", "-stgl_eps_type krylovschur", _INVERTING
    refused = (
        "-stgl_st_type sinvert",
        "-stgl_eps_smallest_real",
        "-stgl_eps_target 0.5",
        "-stgl_mat_type dense",
        "-stgl_mat_type no_such_type",
        "-stgl_eps_type no_such_type",
    )
    printed = on_ranks(2, TRIALS, store, *working, "-stgl_eps_tolerance 3", *refused)
    converted, alone, inverted, misspelt, *messages = json.loads(printed)
    assert converted[:2] == alone[:2] == inverted[:2] == [expected, []]
    assert converted[2]["block_products"] > 0 and converted[2]["iterations"] > 0
    assert alone[2]["block_products"] == 0 and alone[2]["iterations"] > 0
    assert misspelt[0] == expected and "no effect: -stgl_eps_tolerance 3" in misspelt[1][0]
    for option, message in zip(refused, messages, strict=True):
        assert option in message


def test_the_scipy_engine_says_that_it_reads_none(store, monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-log_view -stgl_eps_type krylovschur")
    with pytest.warns(stgl.StglWarning, match="no effect: -stgl_eps_type;.*--engine slepc"):
        stgl.cluster(store, 3, method="eigen")
