# A neural scorer, on state targets and then on the MBE loss.
_target_: segmenter.training.NeuralRecipe
features:
  _target_: segmenter.acoustic.FrontEnd
  sample_rate: 16000
  width: 0.02
  shift: 0.005
  fine_width: 0.008
  mels: 24
  low_hz: 20.0
  high_hz: 7600.0
  cepstra: 0
  energy: true
  deltas: 0
  preemphasis: 0.97
  normalise: variance
states: 5
phone_states: {}
skips: true
senones: 0
scale: 0.1
duration_weight: 0.5
network:
  _target_: segmenter.acoustic.ConvNetwork
  _partial_: true
boundary_scores: false
steps: null
batch_size: 2
learning_rate: 0.004
mbe_start: 0.2
mbe_weight: 0.4
augmentation:
  _target_: segmenter.training.Augmentation
  speed: 0.15
  noise: 0.3
  mask: 0.2
  reverb: 0.0
  telephone: 0.0
  least_snr: 10.0
  tilt: 0.0
