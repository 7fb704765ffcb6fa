"""The command as a process: signals, closed streams and the threads that it may use."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from tests.simulate import random_sequence, substitute

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")

# Each stands in for `cluster`, and is at work by the time it prints. The hash takes hours in one
# call that does not hold the GIL, as a kernel or a solver would.
BUSY = """
import hashlib, signal, sys, time
from pathlib import Path
from otuclust.cli import cluster, main
from otuclust.cli.flags import command_of
from otuclust.options import Settings
from otuclust.runtime.signals import on_forced_exit
from otuclust.runtime.workers import Threads

def endless(shared=None, item=0):
    if not item:
        print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def in_threads():
    list(Threads(2).map(endless, None, range(9)))

def disguised():
    try:
        print(flush=True)
        time.sleep(1000)
    except BaseException:
        raise SystemError("returned a result with an exception set")

@command_of(Settings)
def run(given):
    with on_forced_exit(Path("partial").unlink):
        globals()[step]()

signal.signal(signal.SIGINT, signal.default_int_handler)
step, cluster.run = sys.argv.pop(), run
main.main()
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("step", ["endless", "in_threads", "disguised"])
def test_a_signal_stops_any_step(step, name):
    Path("partial").touch()
    command = [sys.executable, "-c", BUSY, "cluster", step]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.2)
            process.send_signal(getattr(signal, name))
            assert process.wait(30) == {"SIGINT": 130, "SIGTERM": 143}[name]
        finally:
            process.kill()
        assert process.stderr.read() in (b"", b"Error: interrupted\n")
    assert step == "disguised" or not Path("partial").exists()


@pytest.mark.parametrize("streams", [">&-", "2>&-", "<&- >&- 2>&-", "2>&1 | head -0"])
def test_closed_streams_are_harmless_and_threads_follow_slurm(streams):
    first, second = (random_sequence(Random(seed), 120) for seed in range(2))
    reads = [first] * 5 + [substitute(first, 60), second]
    Path("reads.fasta").write_text("".join(f">r{n}\n{read}\n" for n, read in enumerate(reads)))
    command = f'set -o pipefail; "$0" -m otuclust cluster reads.fasta --no-html -o out {streams}'
    environment = os.environ | {"SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "1"}
    subprocess.run(["bash", "-c", command, sys.executable], env=environment, check=True)
    rows = Path("out/otu_table.tsv").read_text().splitlines()[1:]
    assert [row.split("\t")[1] for row in rows] == ["6", "1"]
    assert json.loads(Path("out/report.json").read_text())["options"]["threads"] == 1
