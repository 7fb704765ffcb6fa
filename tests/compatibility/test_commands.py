"""Scripts that call an earlier release still run, and find the files and columns they expect."""

import json
from pathlib import Path

import pytest

from tests.compatibility.commands import (
    COMMANDS,
    COMMANDS_OF_0_2,
    flags_of,
    outline,
    run,
    write_inputs,
)
from tests.compatibility.make_stored import python_surface

HERE = Path(__file__).parent
SURFACES = [json.loads((HERE / f"stored-v{v}/surface.json").read_text()) for v in (1, 2)]
LINES = COMMANDS | COMMANDS_OF_0_2
# Every command has the first four, and the tests of Dask use the last.
TRIED_ELSEWHERE = {"-h", "--help", "-q", "--quiet", "--debug", "--scheduler"}
GROUPS = [("cluster", "sample", "evaluate"), ("calibrate",), ("communities",), ("solve",)]


@pytest.mark.parametrize("command", SURFACES[-1]["flags"])
def test_every_flag_is_still_offered_and_is_tried_here(command):
    released = {flag for surface in SURFACES for flag in surface["flags"][command]}
    assert released <= set(flags_of(command))
    if command:
        lines = [line.split() for line in LINES.values() if line.startswith(command)]
        assert released - TRIED_ELSEWHERE - {"-o"} <= set().union(*lines)


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group[0])
def test_files_keep_their_names_and_gain_columns_only_at_the_end(group):
    write_inputs()
    for folder, line in LINES.items():
        if not line.startswith(group):
            continue
        run(line)
        now = outline(folder)
        released = [item for one in SURFACES for item in one["files"].get(folder, {}).items()]
        assert released
        for name, before in released:
            if name.endswith("json"):
                assert set(before) - set(now[name]) == set(), (line, name)
            else:
                assert now[name][: len(before)] == before, (line, name)


def test_every_name_and_parameter_of_python_is_still_offered():
    now = python_surface()
    lost = {
        name: set(parameters) - set(now[name]) if name in now else name
        for name, parameters in SURFACES[-1]["python"].items()
    }
    assert {name: what for name, what in lost.items() if what} == {}
