import os
import subprocess
import sys
from itertools import product

import pytest
import torch

from segmenter.lattice import Lattice, backends, state_posteriors

pytest.importorskip("triton")
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


@pytest.fixture
def trusted():
    return backends.trusted_gpu_backend.__wrapped__


def test_kernels_compile():
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    command = [sys.executable, "-m", "tests.lattice.compile_kernels"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    built = [line.split() for line in result.stdout.splitlines()]
    wanted = product(["sm_80", "sm_90", "gfx942"], ["forward", "backward", "trace_back"])
    assert {(target, name) for target, name, _ in built} == set(wanted)
    assert all(int(size) > 1000 for *_, size in built)


def test_kernels_pass_their_check_which_is_wider_than_a_block(trusted, monkeypatch):
    gpu, widths = backends.load_backend("triton"), []
    blocks = gpu._blocks
    monkeypatch.setattr(gpu, "_blocks", lambda width: widths.append(width) or blocks(width))
    assert trusted(DEVICE) == "triton"
    assert max(widths) > gpu.MAX_BLOCK


@pytest.mark.parametrize("fault", ["wrong", "crash"])
def test_faulty_kernels_are_dropped_with_a_warning(trusted, monkeypatch, fault):
    definition = backends.load_backend("torch")

    def sweep(*arguments):
        if fault == "crash":
            raise OSError("no compiler")
        result = definition.sweep(*arguments)
        return result._replace(table=result.table * 1.1)

    monkeypatch.setattr(backends.load_backend("triton"), "sweep", sweep)
    with pytest.warns(RuntimeWarning, match="failed their check"):
        assert trusted(DEVICE) == "torch"


def test_other_devices_get_the_definition():
    scores = torch.zeros(1, 4, 2, device="meta", requires_grad=True)
    state_posteriors(scores, [4], Lattice.chains([[0, 1]])).square().sum().backward()
    assert scores.grad.device.type == "meta"
