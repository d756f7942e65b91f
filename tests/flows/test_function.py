import json

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.cli.main import main
from tests.flows.reference import difference, gyre, misplaced, totals

SQUARE = {"domain": [(-1, 1), (-1, 1)], "boxes": 8, "times": "0:2:1"}


def test_a_function_gives_what_the_built_in_flow_does(ulam):
    options = {"boxes": (10, 5), "times": "0:3:1", "parameters": {"A": 0.2}}
    assert (
        difference(ulam(gyre, domain="0:2,0:1", **options), ulam("double-gyre", **options)) < 1e-3
    )


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_any_dimension(ulam, d):
    def velocity(t, x):
        return 0.3 * np.sin(3 * np.roll(x, 1, axis=0) + t)

    store = ulam(velocity, domain=[(-1, 1 + k) for k in range(d)], boxes=4, times="0:2:1")
    assert misplaced(store, velocity, 1, 1, 2) < 0.003
    assert totals(store)["left"] + sum(W.sum() for W in store) == 2 * 50 * 4**d


def test_open_and_periodic_ends(ulam):
    def drift(t, x):
        return 0.5, 0

    through = ulam(drift, **SQUARE)
    np.testing.assert_array_equal(through[0].toarray(), 50 * np.eye(64, k=16))
    found = totals(through)
    assert (found["left"], found["empty_boxes"], found["unentered_boxes"]) == (1600, 32, 16)
    around = ulam(drift, periodic="x", **SQUARE)
    np.testing.assert_array_equal(around[0].toarray(), 50 * np.roll(np.eye(64), 16, axis=1))


def test_diffusion_spreads_by_2_d_t_and_walls_keep_the_mass(ulam):
    options = {"domain": [(0, 1)], "boxes": 101, "times": "0:4:2", "particles": 1000}
    store = ulam(lambda t, x: 0 * x, diffusion=1e-3, walls="x", **options)
    W = store[0].toarray()
    assert (W.sum(axis=1) == 1000).all()
    jumps = np.subtract.outer(np.arange(101), np.arange(101)) / 101
    assert (W * jumps**2)[40:60].sum() / W[40:60].sum() == pytest.approx(2 * 1e-3 * 2, rel=0.05)


def test_nan_outside_the_domain_loses_the_particle(ulam):
    def velocity(t, x):
        assert np.isfinite(x).all()
        return np.where(x[0] > 1, np.nan, 0.5), 0

    assert totals(ulam(velocity, **SQUARE))["left"] == 1600


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lambda t, x: x.T, r"shape \(4099, 2\) for positions of shape \(2, 4099\)"),
        (lambda t, x: x[0], r"shape \(4099,\)"),
        (lambda t, x: (x[0], x[1], x[0]), "3 items"),
        (lambda t, x: None, "returned None"),
        (lambda x: x, r"raised TypeError.*velocity\(t, x\)"),
        (lambda t, x: np.sqrt(x), "NaN or infinity inside the domain, at t = 0, x = -"),
        (lambda t, x: x * (np.nan if t > 1.9 else 1), "inside the domain, at t = 2"),
        (lambda t, x: (50, 0), "no particle both starts and ends"),
    ],
)
@pytest.mark.filterwarnings("ignore:the integrator could not be checked")
def test_bad_functions_are_named(ulam, tmp_path, velocity, message):
    with pytest.raises(stgl.InputError, match=message):
        ulam(velocity, **SQUARE)
    assert not list(tmp_path.iterdir())


def test_a_function_in_a_file(tmp_path, capsys):
    (tmp_path / "flow.py").write_text(
        "def swirl(t, x, rate):\n    return -rate * x[1], rate * x[0]\n"
    )
    flags = ["--domain", "-1:1,-1:1", "--times", "-1:1:1", "--boxes", "6x6", "--param", "rate=0.5"]
    flags += ["-o", str(tmp_path / "store"), "--json"]
    assert main(["ulam", f"{tmp_path}/flow.py", *flags]) == 2
    assert "it has swirl" in capsys.readouterr().err
    assert main(["ulam", f"{tmp_path}/flow.py:swirl", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["flow"]["parameters"] == {"rate": 0.5}
    store = stgl.read(tmp_path / "store")
    assert misplaced(store, lambda t, x: (-x[1] / 2, x[0] / 2), 0, -1, 0) < 0.003
