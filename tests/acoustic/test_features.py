import numpy as np
import pytest
import torch
from scipy.fft import dct
from torch.testing import assert_close

from segmenter import UsageError
from segmenter.acoustic import ConvNetwork, FrontEnd


def noise(*lengths):
    return [torch.randn(length, generator=torch.Generator().manual_seed(length)) for length in lengths]


def test_the_default_is_39_normalised_features_every_5_ms():
    features, lengths = FrontEnd()(noise(16_000))
    assert (features.shape, lengths.tolist()) == ((1, 200, 39), [200])
    assert_close(torch.std_mean(features[0], 0, correction=0), (torch.ones(39), torch.zeros(39)), atol=1e-3, rtol=0)


def test_cepstra_are_the_cosine_transform_of_the_log_mels():
    plain = {"energy": False, "deltas": 0, "normalise": "none"}
    mels, cepstra = (FrontEnd(cepstra=count, **plain)(noise(4000))[0][0].numpy() for count in (0, 12))
    np.testing.assert_allclose(cepstra, dct(mels, norm="ortho")[:, 1:13], atol=1e-4)


@pytest.mark.parametrize(("width", "shift"), [(0.02, 0.005), (0.025, 0.01), (0.024, 0.003)])
@pytest.mark.parametrize("edge", [8000, 8013, 8040])
def test_an_acoustic_edge_lands_at_its_time(width, shift, edge):
    """The frames before the edge are quiet, and those that straddle it are so in part."""
    front_end = FrontEnd(width=width, shift=shift, deltas=0, normalise="none")
    tone = torch.sin(torch.arange(16_000) * 1.3) * torch.where(torch.arange(16_000) < edge, 0.01, 1)
    energy = front_end([tone])[0][0, :, -1].exp().numpy()
    quiet_frames = (1 - energy[5:-5] / energy[-20]).sum()
    assert front_end.to_seconds(5 + quiet_frames) == pytest.approx(edge / 16_000, abs=shift / 20)


@pytest.mark.parametrize("front_end", [FrontEnd(), FrontEnd(fine_width=0.008, cepstra=0, normalise="mean")])
def test_features_and_network_outputs_ignore_the_batch(front_end):
    waveforms, network = noise(3001, 8000, 50), ConvNetwork(front_end.size, 5).eval()
    features, lengths = front_end(waveforms)
    for waveform, row, output, length in zip(waveforms, features, network(features, lengths), lengths, strict=True):
        alone = front_end([waveform])[0]
        assert_close([row[:length], output[:length]], [alone[0], network(alone)[0]], atol=2e-3, rtol=0)
        assert not row[length:].any()


def test_impossible_settings_are_refused():
    for settings in ({"shift": 0}, {"width": 0.001}, {"cepstra": 26}, {"mels": 2.5}, {"normalise": "varience"}):
        with pytest.raises(UsageError):
            FrontEnd(**settings)


@pytest.mark.parametrize(
    "front_end", [FrontEnd(), FrontEnd(8000, 0.025, 0.003, 0.007, high_hz=3800, cepstra=0, normalise="speech")]
)
def test_the_cpu_filter_bank_equals_the_definition_in_torch(front_end):
    generator = torch.Generator().manual_seed(0)
    waveforms = [torch.randn(length, generator=generator) for length in (90, 3001, 9000)]
    waveforms[2][2000:6000] = 0
    defined = front_end([each.clone().requires_grad_() for each in waveforms])[0]
    assert torch.allclose(front_end(waveforms)[0], defined, atol=2e-3)


def test_speech_normalising_ignores_the_amount_of_silence():
    generator = torch.Generator().manual_seed(0)
    speech, quiet = torch.randn(8000, generator=generator), 1e-3 * torch.randn(80_000, generator=generator)
    features = FrontEnd(cepstra=0, normalise="speech")(
        [speech - speech.mean(), torch.cat([speech - speech.mean(), quiet])]
    )[0]
    assert torch.allclose(features[0, :90], features[1, :90], atol=0.03)
