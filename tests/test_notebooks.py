import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT


def outputs(name):
    path = ROOT / f"examples/notebooks/{name}.ipynb"
    notebook = NotebookClient(
        nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": path.parent}}
    ).execute()
    found = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [each.get("data", {}) for each in found]
    return shown, "".join(each.get("text", "") for each in found if each.get("name") == "stdout")


def test_align_and_inspect():
    shown, _ = outputs("align_and_inspect")
    pages = [each["text/html"] for each in shown if "<audio" in each.get("text/html", "")]
    assert ["not in the text" in page for page in pages] == [False, True]
    assert sum("image/png" in each for each in shown) == 2


def test_own_module_learns_from_boundaries_alone():
    errors = [float(each) for each in re.findall(r"([\d.]+) ms", outputs("own_module")[1])]
    assert errors[-1] < 10 < errors[0]


def test_fusion_beats_both_aligners():
    shown, _ = outputs("fuse_aligners")
    (table,) = (each["text/plain"] for each in shown if "'fused'" in each.get("text/plain", ""))
    errors = [float(each) for each in re.findall(r": ([\d.]+)", table)]
    assert errors[2] == pytest.approx(min(errors))
