"""A real scheduler and worker processes, all on loopback."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from random import Random

import pytest

from tests.simulate import mutate, random_sequence

distributed = pytest.importorskip("distributed")

# The workers' folder holds no reads, and the client's paths are relative: no disk is shared.
WORKER = """
import asyncio, os, signal, sys
from distributed import Worker
import otuclust
from otuclust.sequences import seed_filter

address, behaviour = sys.argv[1:]
if behaviour == "outdated":
    otuclust.__version__ = "0.0.1"
if behaviour == "differs":
    import toolz
    toolz.__version__ = "0.1"  # Dask warns of it
if behaviour == "dies":
    seed_filter.screen = lambda *_: os.kill(os.getpid(), signal.SIGKILL)

async def main():
    async with Worker(address, host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0") as w:
        await w.finished()

asyncio.run(main())
"""
SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(main())
"""


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with ExitStack() as stack:

        def launch(script, *arguments):
            command = [sys.executable, "-c", script, *arguments]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, **options))
            stack.callback(process.kill)
            return process

        def start(*behaviours):
            address = launch(SCHEDULER).stdout.readline().strip()
            workers = [launch(WORKER, address, behaviour) for behaviour in behaviours]
            with distributed.Client(address, set_as_default=False) as client:
                if workers:
                    client.wait_for_workers(len(workers), timeout=120)
            return address, workers

        yield start


@pytest.fixture(scope="module")
def study(tmp_path_factory, otuclust):
    folder, random = tmp_path_factory.mktemp("client"), Random(0)
    genus = random_sequence(random, 150)
    species = [mutate(random, genus, random.randint(2, 12)) for _ in range(150)]
    for sample in "ABC":
        reads = [
            (mutate(random, parent, random.randint(1, 3)), 1)
            for parent in random.choices(species, k=1500)
        ] + [(parent, random.randint(5, 200)) for parent in species]
        records = (f">{sample}{n};size={size}\n{read}\n" for n, (read, size) in enumerate(reads))
        (folder / f"{sample}.fasta").write_text("".join(records))
    run(otuclust, folder, "local")
    return folder


def run(otuclust, folder, output, *options, **expectation):
    inputs = ["A.fasta", "B.fasta", "C.fasta", "--no-html", "--triplets", "--also", "uc"]
    return otuclust("cluster", *inputs, "-o", output, *options, cwd=folder, **expectation)


def results(folder):
    names = ["otus.fasta", "otu_table.tsv", "members.tsv", "constraints.tsv", "clusters.uc"]
    return [(folder / name).read_bytes() for name in names]


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(otuclust, study, cluster):
    address, workers = cluster("works", "differs")
    done = run(otuclust, study, "remote", "--scheduler", address, "--quiet")
    assert all(line.startswith("Warning: constraints") for line in done.stderr.splitlines())
    assert results(study / "remote") == results(study / "local")
    with distributed.Client(address, set_as_default=False) as client:
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 0

    address, workers = cluster("works", "dies")
    run(otuclust, study, "survived", "--scheduler", address)
    assert [worker.poll() for worker in workers] == [None, -9]
    assert results(study / "survived") == results(study / "local")


def test_a_worker_with_another_version_is_refused(otuclust, study, cluster):
    address, _ = cluster("outdated")
    done = run(otuclust, study, "refused", "--scheduler", address, expect=1)
    assert "has otuclust 0.0.1" in done.stderr
    assert not (study / "refused").exists()


def test_an_unreachable_scheduler(otuclust, study):
    with socket.socket() as ours:  # bound but not listening, so that nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = run(otuclust, study, "unreached", "--scheduler", address, expect=1)
    assert f"cannot reach a Dask scheduler at {address}" in done.stderr


def test_a_scheduler_without_workers(cluster, monkeypatch):
    from otuclust.errors import OtuclustError
    from otuclust.runtime import dask_workers

    monkeypatch.setattr(dask_workers, "WORKERLESS_SECONDS", 0)
    with pytest.raises(OtuclustError, match="no worker"), dask_workers.connect(cluster()[0]):
        pass
