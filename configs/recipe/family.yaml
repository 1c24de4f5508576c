# Many models, joined by consensus.
defaults:
  - grid: small
  - /recipe@gaussian: mbe
  - /recipe@neural: neural
  - _self_

_target_: segmenter.training.FamilyRecipe
gaussian:
  mbe_iterations: 4
consensus: median
