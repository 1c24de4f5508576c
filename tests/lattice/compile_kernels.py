"""Builds every Triton kernel for a GPU that need not be present. Run as a script: the interpreter must be off."""

from functools import partial
from itertools import product

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from segmenter.lattice import Lattice
from segmenter.lattice.backends import gpu
from segmenter.lattice.backends.interface import Cost, Problem

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
POINTERS = {torch.float32: "*fp32", torch.float64: "*fp64", torch.int32: "*i32", torch.int64: "*i64"}


def build(target, kernel, *arguments, **options):
    """Stands in for the launch, so that the signatures are the ones the back end really uses."""
    constants = {name: options.pop(name) for name in list(options) if name.isupper()}
    kinds = ["i32" if isinstance(value, int) else POINTERS[torch.as_tensor(value).dtype] for value in arguments]
    signature = dict(zip(kernel.arg_names, kinds + ["constexpr"] * len(constants), strict=True))
    built = triton.compile(ASTSource(kernel, signature, constants), target=TARGETS[target], options=options)
    print(target, kernel.__name__, len(built.asm["hsaco" if "gfx" in target else "cubin"]))


if __name__ == "__main__":
    for target, (dtype, states) in product(TARGETS, ((torch.float32, 1500), (torch.float64, 1))):
        gpu._launch = partial(build, target)
        lattice = Lattice.chains([[0] * states])
        scores, columns = torch.zeros(1, 2 * states, 1, dtype=dtype), lattice._structure.by_column(1)
        problem = Problem(scores, lattice.weights.to(dtype), torch.tensor([2 * states]).numpy(), lattice._structure)
        gpu.viterbi(problem)
        for readout in (None, columns):
            for cost in (None, Cost(scores, columns)):
                gpu.sweep(problem, readout, cost)
