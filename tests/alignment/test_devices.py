"""Meta tensors stand in for a GPU: an operation that mixes them with the host's tensors raises."""

from contextlib import nullcontext

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from segmenter import Aligner
from segmenter.acoustic import ConvNetwork, FrontEnd, GaussianMixtures
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.statistics import accumulate, new_statistics, responsibilities
from segmenter.acoustic.topology import Topology
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.trellis import Trellis
from segmenter.lattice import boundary_posteriors, mbe_loss, use_backend, viterbi
from segmenter.training import Augmentation
from tests.conftest import times

DEVICE = "cuda" if torch.cuda.is_available() else "meta"


class OneDevice(TorchDispatchMode):
    """Some meta kernels do not check devices as a GPU's do."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        devices = {leaf.device.type for leaf in tree_leaves((args, kwargs)) if torch.is_tensor(leaf) and leaf.ndim}
        assert len(devices) < 2 or function == torch.ops.aten.copy_.default, function
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("neural", [False, True])
def test_audio_to_gradients_stays_on_the_device(neural):
    front_end, rng = FrontEnd(cepstra=0 if neural else 12), np.random.default_rng(0)
    scorer = ConvNetwork(front_end.size, 8) if neural else GaussianMixtures(front_end.size, 4, 2)
    model = AcousticModel(front_end, Topology({"a": 2, "sil": 2}), scorer, 0.1, neural).to(DEVICE)
    waveforms, augmentation = [torch.randn(length, device=DEVICE) for length in (700, 800)], Augmentation(noise=1.0)
    with OneDevice():
        features, lengths = front_end([augmentation.waveform(waveform, rng)[0] for waveform in waveforms])
        encoded = model.encode(augmentation.features(features, front_end, rng), lengths)
        trellis = Trellis.build(model, [PhoneGraph.of_phones(["a"])] * 2)
        arguments = trellis.scores(model, encoded), lengths, trellis.weighted(model)
        mbe_loss(*arguments, torch.ones(2, 2)).sum().backward()
        results = [viterbi(*arguments).states, boundary_posteriors(*arguments), model.best_scores(encoded)]
        if not neural:
            results.append(new_statistics(scorer))
            shares = responsibilities(scorer._component_scores(encoded, trellis.columns), arguments[0])
            accumulate(results[-1], encoded, shares, arguments[0], trellis.columns)
    assert {tensor.device.type for tensor in results + [each.grad for each in model.parameters()]} == {DEVICE}


def test_the_other_path_aligns_as_the_cpu_kernels_do(toy, aligner, sample):
    """On a GPU where there is one, and otherwise in plain torch."""
    cpu = times(Aligner.load(toy / "model", device="cpu").align(*sample))
    with nullcontext() if torch.cuda.is_available() else use_backend("torch"):
        assert times(aligner.align(*sample)) == pytest.approx(cpu, abs=1e-3)
