import re
import shlex
import shutil

import pytest

from segmenter.cli import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/english", tmp_path / "examples/english")
    monkeypatch.chdir(tmp_path)
    names = {}
    for page in PAGES:
        for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            exec(block, names)
    assert names["weights"].grad.sum().round() == 49  # one arc into each frame but the first
    assert (tmp_path / "work/ticket.slf").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_are_valid_and_links_lead_somewhere(page, capsys):
    text = page.read_text("utf-8")
    for command in re.findall(r"^ *segmenter (.*)$", text, re.MULTILINE):
        assert main([*(word for word in shlex.split(command) if word != "--multirun"), "--cfg", "job"]) == 0, command
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
