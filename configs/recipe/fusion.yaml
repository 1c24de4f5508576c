# Many models, joined by a fusion that is fitted on held-out errors.
defaults:
  - grid: mixed
  - /recipe@gaussian: mbe
  - /recipe@neural: neural
  - _self_

_target_: segmenter.training.FusionRecipe
gaussian:
  scale: 0.04
  duration_weight: 0.5
  mbe_iterations: 4
  damping: 8.0
consensus: median
folds: 1
flat_start: false
method: robust
least_points: 100
