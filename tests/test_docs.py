import re
import shutil

from tests.conftest import ROOT


def test_the_python_examples_run(toy, tmp_path, monkeypatch):
    shutil.copytree(toy, tmp_path / "work/demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL):
        exec(block, names)
    assert names["weights"].grad.sum().round() == 49  # one arc into each frame but the first
    assert (tmp_path / "work/demo/u0.slf").exists()
