import pytest
import torch

from segmenter.lattice import use_backend

GPU = torch.cuda.is_available()
PLACES = [("torch", "cpu"), ("numba", "cpu")] + (
    [("torch", "cuda"), ("triton", "cuda")] if GPU else [("triton", "cpu")]
)


def running(backend):
    if backend == "triton":
        pytest.importorskip("triton")
    return use_backend(backend)


@pytest.fixture(params=PLACES, ids="-".join)
def device(request):
    """Runs a test once on each back end. Without a GPU, Triton runs in its interpreter."""
    backend, device = request.param
    with running(backend):
        yield device
