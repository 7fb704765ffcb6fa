"""Kernels are kept between runs. A cache that is stale, damaged or full never spoils a run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import otuclust

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs HOME and resource limits")

PROGRAM = """
from otuclust.helper import times
from otuclust.runtime.compiled import kernel

@kernel
def scaled(number):
    return times(number)

print(scaled(21), "loaded" if scaled.stats.cache_hits else "compiled")
"""
HELPER = """
from otuclust import (
    factor,
)
from otuclust.runtime.compiled import inlined

@inlined
def times(number):
    return factor.FACTOR * number
"""


@pytest.fixture
def run(tmp_path):
    """Install a copy of the package with one more helper, and run a program that uses it."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(otuclust.__file__).parent, tmp_path / "otuclust", ignore=ignored)
    (tmp_path / "otuclust" / "helper.py").write_text(HELPER)
    (tmp_path / "otuclust" / "factor.py").write_text("FACTOR = 2")
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(**options):
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.check_output(command, env=environment, text=True, **options).split()

    return run


def test_an_upgrade_or_damage_costs_one_compilation(run, tmp_path):
    package = tmp_path / "otuclust"
    assert [run(), run()] == [["42", "compiled"], ["42", "loaded"]]
    (package / "helper.py").write_text(HELPER.replace("* number", "* number + 1"))
    assert run() == ["43", "compiled"]
    (package / "factor.py").write_text("FACTOR = 3")
    assert run() == ["64", "compiled"]
    (machine_code,) = package.rglob("*.nbc")  # what was outdated is gone
    machine_code.write_bytes(machine_code.read_bytes()[:2000].rstrip(b"."))
    assert [run(), run()] == [["64", "compiled"], ["64", "loaded"]]


def test_a_read_only_install_caches_in_the_users_folder(run, tmp_path):
    # A file in the folder's place stops root too, as permissions would not.
    (tmp_path / "otuclust" / "__pycache__").touch()
    assert [run(), run()] == [["42", "compiled"], ["42", "loaded"]]
    assert list((tmp_path / "home").rglob("*.nbc"))


def test_a_full_disk_is_harmless_and_leaves_no_litter(run, tmp_path):
    import resource

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))

    assert run(preexec_fn=fill_disk) == ["42", "compiled"]
    assert not list(tmp_path.rglob("*.nb[ic]*"))
