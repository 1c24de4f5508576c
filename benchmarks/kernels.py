"""Times the lattice operations beside their peers, at equal frames x states, in one run.

python -m benchmarks.kernels [--device cuda]
"""

from __future__ import annotations

import argparse
import ctypes
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
import torchaudio

from segmenter.lattice import Graph, Lattice, log_partition, mbe_loss, viterbi

SHAPES = [(32, 600, 121), (32, 1000, 301), (8, 4000, 1201)]  # batch, frames, states
COLUMNS = 150
ROUNDS, BURST = 5, 0.2


def branching_graph(columns: np.ndarray) -> Graph:
    """A chain in which every fifth three-state phone is optional, as a pause between words is."""
    states = len(columns)
    arcs = [(s, s + step) for step in (0, 1) for s in range(states - step)]
    return Graph(columns, arcs + [(s, s + 4) for s in range(11, states - 4, 15)])


def contenders(batch: int, frames: int, states: int, device: str) -> dict[str, Callable[[], object]]:
    """CTC over n labels has 2n + 1 states, and the chains read the very same columns."""
    generator = torch.Generator().manual_seed(0)
    scores = torch.randn(batch, frames, COLUMNS, generator=generator).log_softmax(2).to(device)
    labels = torch.randint(1, COLUMNS, (batch, states // 2), generator=generator)
    columns = torch.zeros(batch, states, dtype=torch.int64)
    columns[:, 1::2] = labels
    lengths, label_lengths, labels = torch.full((batch,), frames), torch.full((batch,), states // 2), labels.to(device)
    phones = [3] * (states // 3 - 1) + [3 + states % 3]
    chains = Lattice.chains(list(columns), states_per_phone=[phones] * batch)
    branching = Lattice.from_graphs([branching_graph(row) for row in columns.numpy()])
    references = torch.linspace(0, frames, len(phones) + 1)[1:-1].expand(batch, -1)
    leaf, time_major = scores.clone().requires_grad_(), scores.transpose(0, 1).contiguous().requires_grad_()

    def gradient(loss: torch.Tensor, of: torch.Tensor = leaf) -> object:
        return torch.autograd.grad(loss.sum(), of)

    calls: dict[str, Callable[[], object]] = {
        "forced_align": lambda: [
            torchaudio.functional.forced_align(scores[b, None], labels[b, None]) for b in range(batch)
        ],
        "viterbi": lambda: viterbi(scores, lengths, chains),
        "viterbi, with Lattice.chains": lambda: viterbi(scores, lengths, Lattice.chains(list(columns))),
        "viterbi, branching": lambda: viterbi(scores, lengths, branching),
        "ctc_loss": lambda: gradient(
            torch.nn.functional.ctc_loss(time_major, labels, lengths, label_lengths, reduction="sum"), time_major
        ),
        "log_partition": lambda: gradient(log_partition(leaf, lengths, chains)),
        "log_partition, branching": lambda: gradient(log_partition(leaf, lengths, branching)),
        "mbe_loss": lambda: gradient(mbe_loss(leaf, lengths, chains, references)),
    }
    try:
        from monotonic_alignment_search import maximum_path
    except ImportError:
        print("monotonic-alignment-search is not installed, so it is left out")
    else:
        gathered = scores.gather(2, columns.to(device)[:, None].expand(-1, frames, -1)).transpose(1, 2).contiguous()
        mask = torch.ones_like(gathered)
        calls["monotonic-alignment-search"] = lambda: maximum_path(gathered, mask)
    return calls


def seconds(call: Callable[[], object], device: str) -> float:
    """The mean over calls made back to back, as in a corpus run, for at least BURST seconds."""
    start, calls = time.perf_counter(), 0
    while time.perf_counter() - start < BURST:
        call()
        calls += 1
        if device != "cpu":
            torch.cuda.synchronize()
    return (time.perf_counter() - start) / calls


def median_times(calls: dict[str, Callable[[], object]], device: str, threads: int) -> dict[str, float]:
    """Contenders take turns, so that drift in the machine's speed reaches all alike. One round warms up."""
    torch.set_num_threads(threads)
    rounds = [{name: seconds(call, device) for name, call in calls.items()} for _ in range(ROUNDS + 1)][1:]
    return {name: statistics.median(times[name] for times in rounds) for name in calls}


def peak_megabytes(call: Callable[[], object], device: str) -> float:
    """How far one call raises the peak: allocated memory on a GPU, resident memory on Linux, NaN elsewhere."""
    if device != "cpu":
        torch.cuda.reset_peak_memory_stats()
        held = torch.cuda.memory_allocated()
        call()
        return (torch.cuda.max_memory_allocated() - held) / 2**20
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")

    def peak() -> float:
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024

    ctypes.CDLL(None).malloc_trim(0)
    status.with_name("clear_refs").write_text("5")  # resets the peak to the present size
    before = peak()
    call()
    return peak() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device, threads = parser.parse_args().device, torch.get_num_threads()
    for shape in SHAPES:
        calls = contenders(*shape, device)
        single, times = median_times(calls, device, 1), median_times(calls, device, threads)
        print("\n{} items x {} frames x {} states".format(*shape), f"on {device}, {threads} threads\n")
        print("| Call | ms | Speed against peer | With one thread each | Gain from threads | Peak MB |")
        print("|---|---|---|---|---|---|")
        for name, call in calls.items():
            peer = "ctc_loss" if name.startswith(("ctc", "log", "mbe")) else "forced_align"
            ratios = times[peer] / times[name], single[peer] / single[name], single[name] / times[name]
            cells = [f"{1000 * times[name]:.1f}", *(f"{ratio:.1f}x" for ratio in ratios)]
            print(f"| {name} | {' | '.join(cells)} | {peak_megabytes(call, device):.0f} |")
        print(f"\nmbe_loss costs {times['mbe_loss'] / times['log_partition']:.2f}x log_partition")


if __name__ == "__main__":
    main()
