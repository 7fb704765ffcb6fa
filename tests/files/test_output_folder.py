"""Results appear whole or not at all."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from otuclust.errors import InputError, OtuclustError
from otuclust.files import output_folder as module
from otuclust.files.output_folder import output_file, output_folder
from tests.support import A, B, cluster, fasta, put

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals and limits")


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def replace(folder="out"):
    with output_folder(Path(folder), names=("a", "b"), inputs=[], force=True) as staging:
        put(staging / "a", "new")


@pytest.fixture
def earlier():
    cluster(put("x.fa", fasta(("a", A))), "--also", "uc")
    put("x.fa", "")  # an empty study is the quickest to cluster
    return contents()


def test_replacing_takes_force_and_leaves_no_stale_file(earlier):
    assert "--force" in cluster("x.fa", force=False, expect=1).stderr
    assert contents() == earlier
    assert cluster("x.fa").text("otus.fasta") == ""
    assert set(contents()) == set(earlier) - {"clusters.uc"}
    assert sorted(Path().iterdir()) == [Path("out"), Path("x.fa")]


def test_an_input_is_never_overwritten(earlier):
    Path("link.fa").symlink_to("out/otus.fasta")
    manifest = put("manifest", "id\tabsolute-filepath\ns\tout/otus.fasta\n")
    tabled = ["x.fa", "--table", "out/otu_table.tsv"]
    for arguments in (["out/otus.fasta"], ["link.fa"], ["out"], [manifest], tabled):
        assert "is an input" in cluster(*arguments, expect=1).stderr
    assert contents() == earlier


def test_results_can_go_beside_the_inputs():
    cluster(put("x.fa", fasta(("b", B))), output=".", force=False)
    assert {"x.fa", "otus.fasta"} <= set(contents("."))


@pytest.mark.parametrize("own", [{}, {"notes": b"mine"}])
def test_other_files_stay(own):
    for name, content in {"a": "old", "b": "old", **own}.items():
        put(f"out/{name}", content)
    replace()
    assert contents() == {"a": b"new", **own}


def test_a_file_system_that_cannot_exchange_folders(monkeypatch):
    monkeypatch.setattr(module, "_exchange", lambda *_: False)
    put("out/b", "old")
    replace()
    assert contents() == {"a": b"new"}


def test_a_failed_rename_puts_the_earlier_files_back(monkeypatch):
    before = {"a": b"old", "b": b"old", "notes": b"mine"}
    for name, content in before.items():
        put(f"out/{name}", content)
    rename = Path.rename

    def failing(source, target):
        if ".partial-" in str(source):
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OtuclustError, match="No space left"):
        replace()
    assert contents() == before


def test_a_linked_folder_stays_a_link():
    put("real/a", "old")
    Path("out").symlink_to("real")
    replace()
    assert Path("out").is_symlink()
    assert contents("real") == {"a": b"new"}


def test_a_file_in_the_way_is_refused():
    put("out", "mine")
    for folder in ("out", "out/deeper"):
        with pytest.raises(InputError, match="out"):
            replace(folder)


def test_a_single_file():
    path = put("curve", "old")
    with pytest.raises(RuntimeError), output_file(path, inputs=[], force=True) as temporary:
        put(temporary, "half")
        raise RuntimeError
    assert contents(".") == {"curve": b"old"}
    with output_file(path, inputs=[], force=True) as temporary:
        put(temporary, "new")
    assert contents(".") == {"curve": b"new"}


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_while_writing_leaves_the_earlier_result(earlier, name, code):
    program = f"""
import os, signal
from otuclust.cli.main import main
from otuclust.otu import writers
signal.signal(signal.SIGINT, signal.default_int_handler)
writers.write_members = lambda *_: os.kill(os.getpid(), {getattr(signal, name)})
main()
"""
    command = [sys.executable, "-c", program, "cluster", "x.fa", "-o", "out", "--force"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code
    assert "Traceback" not in done.stderr
    assert contents() == earlier
    assert bool(list(Path().glob(".out.partial-*"))) == (name == "SIGKILL")


@posix
def test_a_write_that_finds_no_room_leaves_the_earlier_result(earlier, otuclust):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    # Under the cap Python would store its compiled modules cut short.
    options = {"preexec_fn": cap, "env": {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}}
    done = otuclust("cluster", "x.fa", "-o", "out", "--force", expect=1, **options)
    assert "cannot write out: File too large" in done.stderr
    assert contents() == earlier
    assert sorted(Path().iterdir()) == [Path("out"), Path("x.fa")]


@pytest.mark.skipif(not hasattr(os, "chown") or os.geteuid() != 0, reason="only root may chown")
@pytest.mark.parametrize("may_chown", [True, False])
@pytest.mark.parametrize("is_empty", [True, False])
def test_a_folder_keeps_its_owner_group_and_mode(monkeypatch, may_chown, is_empty):
    Path("out").mkdir()
    if not is_empty:
        put("out/b", "old")
    os.chown("out", 1234, 2345)
    Path("out").chmod(0o2775)

    def refuse(*_):
        raise PermissionError

    if not may_chown:
        monkeypatch.setattr(os, "chown", refuse)
    replace()
    status = Path("out").stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o7777) == (1234, 2345, 0o2775)
    assert contents() == {"a": b"new"} and Path("out/a").stat().st_gid == 2345
    assert [path.name for path in Path().iterdir()] == ["out"]
