"""The tutorial's commands, in order, print what it shows."""

import re
import shlex
import subprocess
from pathlib import Path

from typer.testing import CliRunner

from otuclust.cli.app import build_app
from tests.conftest import ROOT


def output_of(command):
    program, *arguments = shlex.split(command)
    if program != "otuclust":
        return subprocess.check_output(command, shell=True, text=True)
    done = CliRunner().invoke(build_app(arguments[:1]), arguments)
    assert done.exit_code == 0, done.output
    return done.stderr + done.stdout


def test_every_command_prints_what_the_tutorial_shows():
    Path("data").symlink_to(ROOT / "data")
    text = (ROOT / "docs/amplicons/tutorial.md").read_text("utf-8")
    sessions = re.findall(r"```console\n\$ (.*)\n([^`]*)```", text)
    assert len(sessions) == text.count("```") // 2 > 0
    for command, shown in sessions:
        assert output_of(command) == shown, command
