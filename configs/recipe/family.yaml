# Many models, joined by consensus.
defaults:
  - grid: small
  - /recipe@gaussian: mbe
  - /recipe@neural: neural
  - _self_

_target_: segmenter.training.FamilyRecipe
gaussian:
  scale: 0.04
  duration_weight: 0.5
  mbe_iterations: 4
  damping: 8.0
consensus: median
