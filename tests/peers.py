"""Run R and QIIME 2, or skip the test where they are absent."""

import shutil
import subprocess

import pytest

_ABSENT = 77  # an exit code


def run_r(code, *libraries):
    """Run the code with these libraries loaded, and return what it printed."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not on PATH")
    loading = "".join(
        f'if (!require("{name}", quietly = TRUE)) quit(status = {_ABSENT})\n' for name in libraries
    )
    done = subprocess.run(["Rscript", "-"], input=loading + code, capture_output=True, text=True)
    if done.returncode == _ABSENT:
        pytest.skip(f"R lacks {' or '.join(libraries)}")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_qiime(script):
    """Run a shell script that calls `qiime`."""
    if not shutil.which("qiime"):
        pytest.skip("QIIME 2 is not on PATH")
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
