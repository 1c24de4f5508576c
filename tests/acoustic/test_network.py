import pytest
import torch
from torch import nn
from torch.testing import assert_close

from segmenter.acoustic.network import _convolve


@pytest.mark.parametrize("dilation", [1, 4])
@pytest.mark.parametrize(("batch", "steps"), [(1, 1), (3, 2), (2, 11)])
def test_the_convolution_is_torchs_in_value_and_gradient(batch, steps, dilation):
    torch.manual_seed(0)
    layer = nn.Conv1d(5, 5, 3, padding=dilation, dilation=dilation)
    hidden, upstream = torch.randn(batch, steps, 5, requires_grad=True), torch.randn(batch, steps, 5)
    found, wanted = (
        (result, *torch.autograd.grad(result, [hidden, *layer.parameters()], upstream))
        for result in (_convolve(layer, hidden), layer(hidden.mT).mT)
    )
    assert_close(found, wanted)
