"""The code in the README and the manual runs."""

import re
import shlex
from pathlib import Path

import pytest

from evidence.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = {page.name: "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)) for page in PAGES}
COMMANDS = {line for page in PAGES for line in re.findall(r"(?m)^    evidence (?!demo)(.*)$", page.read_text("utf-8"))}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for folder in ("data", "models"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_python_examples(page, capsys):
    exec(CODE[page], {})
    assert "NOT RELIABLE" not in capsys.readouterr().out


@pytest.mark.parametrize("line", sorted(COMMANDS))
def test_commands(line):
    assert all(main(shlex.split(part)) == 0 for part in line.split(" && evidence "))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
