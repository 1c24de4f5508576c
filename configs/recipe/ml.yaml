# Gaussian mixtures by Baum-Welch.
_target_: segmenter.training.MlRecipe
features:
  _target_: segmenter.acoustic.FrontEnd
  sample_rate: 16000
  width: 0.02
  shift: 0.005
  fine_width: null
  mels: 26
  low_hz: 20.0
  high_hz: 7600.0
  cepstra: 12
  energy: true
  deltas: 2
  preemphasis: 0.97
  normalise: variance
states: 3
phone_states: {}
skips: false
senones: 0
scale: 0.1
duration_weight: 0.0
mixtures: 2
iterations: 4
flat_iterations: 16
variance_floor: 0.2
least_frames: 100
