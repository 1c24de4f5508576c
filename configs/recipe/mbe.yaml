# Baum-Welch, then minimum boundary error by extended Baum-Welch.
defaults:
  - ml
  - _self_

_target_: segmenter.training.MbeRecipe
mbe_iterations: 10
smoothing: 20.0
damping: 4.0
