# Many models, joined by a fusion that is fitted on held-out errors.
defaults:
  - grid: mixed
  - /recipe@gaussian: mbe
  - /recipe@neural: neural
  - _self_

_target_: segmenter.training.FusionRecipe
gaussian:
  mbe_iterations: 4
consensus: median
folds: 4
flat_start: false
method: robust
least_points: 100
