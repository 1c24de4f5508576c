# Adapts the model that model= names, by default the built-in one.
_target_: segmenter.training.AdaptRecipe
steps: null
learning_rate: 0.001
mbe_weight: 3.0
dropout: 0.25
augmentation:
  _target_: segmenter.training.Augmentation
  speed: 0.25
  noise: 0.4
  mask: 0.3
  reverb: 0.0
  telephone: 0.0
  least_snr: 10.0
  tilt: 0.0
prior: 20.0
folds: 2
