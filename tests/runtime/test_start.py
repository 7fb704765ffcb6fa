"""What happens before the work starts: help, and the errors that need no Numba."""

import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

import otuclust
from otuclust.cli.app import COMMANDS, build_app
from otuclust.otu.run import OtuResult
from tests.support import A, fasta, put

# Runs each command line in one process, and prints the exit code and what has been imported.
PROBE = """
import sys
from otuclust.cli.main import main
for line in sys.argv[1:]:
    sys.argv = ["otuclust", *line.split()]
    try:
        main()
    except SystemExit as stop:
        print("=>", stop.code, "numpy" in sys.modules, "numba" in sys.modules)
"""


def probe(*lines):
    done = subprocess.run([sys.executable, "-c", PROBE, *lines], capture_output=True, text=True)
    assert done.returncode == 0 and "bug" not in done.stderr, done.stderr
    return re.findall(r"=> (\d+) (\w+) (\w+)", done.stdout), done.stderr


def test_help_imports_neither_numpy_nor_numba():
    found, _ = probe("--help", *(f"{name} --help" for name in COMMANDS))
    assert found == [("0", "False", "False")] * (1 + len(COMMANDS))


def test_wrong_options_and_missing_files_are_reported_before_numba_is_imported():
    put("x.fa", fasta(("a", A)))
    put("taken/otus.fasta", "")
    wrong = ["--id 0.2", "--max-ee -1", "--min-length 9 --max-length 8", "-k 2 --objective mcc"]
    wrong += ["--forward-primer XYZ", "--reference-taxonomy x.fa"]
    files = ["", "--table", "--pairs", "--conspecific", "--reference", "--taxonomy", "--extend"]
    missing = [f"cluster x.fa -o out {flag} gone" for flag in files]
    missing += ["sample gone", "evaluate gone", "evaluate x.fa --truth gone"]
    missing += ["calibrate gone -o curve.json"]
    found, errors = probe(
        *(f"cluster x.fa -o out {options}" for options in wrong), *missing, "cluster x.fa -o taken"
    )
    assert [code for code, _, _ in found] == ["2"] * len(wrong) + ["1"] * (len(missing) + 1)
    assert [numba for _, _, numba in found] == ["False"] * len(found)
    assert errors.lower().count("error: gone: no such f") == len(missing)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_has_a_description_and_help_shows_no_python(name):
    app = build_app([name])
    for parameter in typer.main.get_command(app).commands[name].params:
        description = re.sub(r"\[default.*|Default: .*", "", parameter.help or "").strip()
        assert len(description.split()) >= 3 and description.endswith("."), parameter.name
    shown = CliRunner().invoke(app, [name, "--help"]).stdout
    assert "Options:" in shown and not re.search(r"<[\w\[\]|,]+>|\{[A-Z]|None\b", shown)


def test_the_function_and_its_result_document_every_parameter_and_attribute():
    for name in otuclust.cluster_reads.__signature__.parameters:
        assert re.search(rf"\n{name} : .*\n    \w", otuclust.cluster_reads.__doc__), name
    result = otuclust.cluster_reads({"x": [A]})
    for name in (name for name in dir(result) if not name.startswith("_")):
        value = getattr(result, name)
        assert value.__doc__ if callable(value) else f"{name} : " in OtuResult.__doc__, name
