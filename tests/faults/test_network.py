"""Jobs whose traffic crosses a network between two namespaces."""

import shlex
import sys
from pathlib import Path

import pytest
from distributed import Security

from tests.faults.helpers import EIGEN, HERE, labels, summary, unshared
from tests.support import run

STGL = sys.executable, "-m", "stgl_dist"


def on_two_hosts(*command, env):
    """The bytes that crossed between the hosts."""
    run(*unshared("--net", "--uts", "--ipc"), "sh", HERE / "two_hosts.sh", *command, env=env)
    return int(Path("bytes").read_text())


@pytest.mark.mpi
def test_ranks_on_two_hosts(store, expected):
    remote = str(Path("remote").absolute())
    over_tcp = {
        **{"HYDRA_LAUNCHER": "ssh", "HYDRA_LAUNCHER_EXEC": remote, "HYDRA_IFACE": "cable"},
        **{"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self"},
        **{"OMPI_MCA_plm_rsh_agent": remote, "OMPI_MCA_oob_tcp_if_include": "cable"},
        **{"OMPI_MCA_btl": "tcp,self", "OMPI_MCA_pml": "ob1"},
    }
    launcher = "mpiexec", "-host", "10.77.0.1,10.77.0.2", "-n", 2
    crossed = on_two_hosts(*launcher, *STGL, "cluster", store, *EIGEN, "-o", "out", env=over_tcp)
    assert (labels("out"), summary("out")["ranks"]) == (expected, 2)
    # Each product sends a snapshot's rows of the block; a launcher alone sends a few kilobytes.
    assert crossed > summary("out")["solver"]["block_products"] * 400 * 8 * 4


@pytest.mark.dask
def test_workers_on_another_host_with_tls(store, expected):
    keys, tls = Security.temporary(), "DASK_DISTRIBUTED__COMM__TLS__"
    Path("cert.pem").write_text(keys.tls_ca_file)
    Path("key.pem").write_text(keys.tls_client_key)
    env = {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True", f"{tls}CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env |= {f"{tls}{role}__CERT": "cert.pem", f"{tls}{role}__KEY": "key.pem"}
    dask = shlex.join([sys.executable, "-m", "dask"])
    options = "--interface cable --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0"
    script = f"""
        {dask} scheduler {options} >scheduler.log 2>&1 &
        ./remote 10.77.0.2 {shlex.quote(dask)} worker tls://10.77.0.1:8786 {options} \
            --no-nanny --nthreads 2 >worker.log 2>&1 &
        until grep -q "Register worker" scheduler.log; do sleep 0.1; done
        "$@" --scheduler tls://10.77.0.1:8786"""
    command = *STGL, "cluster", store, *EIGEN, "-o", "out"
    assert on_two_hosts("sh", "-c", script, "sh", *command, env=env) > 20_000
    assert "tls://10.77.0.2" in Path("scheduler.log").read_text()
    assert (labels("out"), summary("out")["dask_workers"]) == (expected, 1)
