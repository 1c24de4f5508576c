"""Lightning stages, and the recipes made of them."""

from segmenter.training.adaptation import AdaptRecipe
from segmenter.training.augment import Augmentation
from segmenter.training.families import FamilyRecipe, FusionRecipe, Grid
from segmenter.training.recipes import MbeRecipe, MlRecipe, NeuralRecipe
from segmenter.training.train import train

__all__ = [
    "AdaptRecipe",
    "Augmentation",
    "FamilyRecipe",
    "FusionRecipe",
    "Grid",
    "MbeRecipe",
    "MlRecipe",
    "NeuralRecipe",
    "train",
]
