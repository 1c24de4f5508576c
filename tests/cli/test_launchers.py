"""Two CPU processes on loopback, and submitit's local mode."""

import os
import shutil
import socket
import subprocess
import sys

import pytest
import safetensors.torch

from segmenter.alignment import batching, workers
from segmenter.cli import main
from tests.alignment.test_resuming import contents
from tests.conftest import read_report

GROUP_BYTES, FRAMES = 150_000, 2000  # small enough that both processes get work
PROGRAM = f"""
import sys
from segmenter.alignment import batching, workers
from segmenter.cli import main
workers.GROUP_BYTES["cpu"], batching.CPU_FRAMES = {GROUP_BYTES}, {FRAMES}
for call in " ".join(sys.argv[1:]).split(" then "):
    assert main(call.split()) == 0
"""


def launch_two(folder, *calls):
    (folder / "program.py").write_text(PROGRAM)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torchrun = f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}".split()
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "CUDA_VISIBLE_DEVICES": "", "OMP_NUM_THREADS": "1"}
    call = [sys.executable, *torchrun, "program.py", *" then ".join(calls).split()]
    subprocess.run(call, cwd=folder, env=environment, check=True, timeout=400)


def test_two_processes_align_and_update_as_one_does(toy, tmp_path, monkeypatch):
    shutil.copytree(toy, tmp_path / "toy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(workers.GROUP_BYTES, "cpu", GROUP_BYTES)
    monkeypatch.setattr(batching, "CPU_FRAMES", FRAMES)
    calls = (
        "align corpus=toy/test model=toy/model device=cpu output=out",
        "train corpus=toy/train recipe=mbe recipe.iterations=1 recipe.mbe_iterations=1 recipe.mixtures=1 device=cpu "
        "output=em",
    )
    assert [main(f"{call}1".split()) for call in calls] == [0, 0]
    launch_two(
        tmp_path, *(f"{call}2" for call in calls), "train corpus=toy/train output=net recipe=neural recipe.steps=40"
    )
    assert contents(tmp_path / "out1") == contents(tmp_path / "out2")
    assert len(read_report(tmp_path / "out2")) == 6
    one, two = (safetensors.torch.load_file(tmp_path / f"em{count}/weights.safetensors") for count in (1, 2))
    assert all(two[name].numpy() == pytest.approx(one[name].numpy(), abs=1e-3, rel=1e-4) for name in one)
    assert main(["align", f"corpus={toy / 'test'}", f"model={tmp_path / 'net'}", f"output={tmp_path / 'out'}"]) == 0


def test_submitit_runs_a_job_and_returns_its_status(toy, corpus, tmp_path):
    (corpus / "u1.txt").unlink()
    call = [sys.executable, "-m", "segmenter", "align", "--multirun", "hydra/launcher=submitit_local"]
    done = subprocess.run(
        [*call, f"corpus={corpus}", f"model={toy / 'model'}", "output=my out"], cwd=tmp_path, timeout=400
    )
    assert done.returncode == 1
    assert [row["status"] for row in read_report(tmp_path / "my out/0").values()] == ["ok", "failed", "ok"]
