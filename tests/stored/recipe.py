"""What the stored models were trained with, on the synthetic corpus. It must stay as it is."""

from functools import partial

from segmenter.acoustic import ConvNetwork
from segmenter.training import FusionRecipe, Grid, MbeRecipe, NeuralRecipe

RECIPE = FusionRecipe(
    grid=Grid(scorer=("mbe", "neural"), states=(2,)),
    gaussian=MbeRecipe(iterations=1, mbe_iterations=1, duration_weight=0.5),
    neural=NeuralRecipe(steps=60, learning_rate=0.02, network=partial(ConvNetwork, channels=4, dilations=[1], head=8)),
    least_points=20,
)
