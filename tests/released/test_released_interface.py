"""A program written against a release keeps working. `released/interface.json` lists what commit a1075c3 offered."""

import inspect
import json
import operator
import re
from pathlib import Path

import program
import pytest

import evidence as ev
from evidence.cli.arguments import _parser

RELEASED = json.loads((Path(program.__file__).parent / "interface.json").read_text())


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_the_program_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part()


def test_the_program_leaves_nothing_out():
    used = set(re.findall(r"--[\w-]+|\w+", Path(program.__file__).read_text()))
    offered = {word for name in (*RELEASED["calls"], *RELEASED["attributes"]) for word in name.split(".")}
    offered |= {parameter[0] for parameters in RELEASED["calls"].values() for parameter in parameters}
    offered |= {name for names in RELEASED["attributes"].values() for name in names}
    offered |= {flag for flags in RELEASED["flags"].values() for flag in flags if flag.startswith("--")}
    assert offered <= used


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_parameters_keep_their_order_and_defaults(name):
    parameters = [p for p in inspect.signature(operator.attrgetter(name)(ev)).parameters.values() if p.name != "self"]
    now = [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]
    then = RELEASED["calls"][name]
    positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional and all(parameter in now for parameter in then)
    assert all(parameter in then or parameter[2] is not None for parameter in now)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_keep_their_defaults(command):
    actions = _parser()._subparsers._group_actions[0].choices[command]._actions
    now = {name: repr(action.default) for action in actions for name in action.option_strings or [action.dest]}
    assert RELEASED["flags"][command].items() <= now.items()
