# Neural and Gaussian scorers, whose errors differ the most.
defaults:
  - small
  - _self_

scorer: [neural, mbe]
states: [5]
mixtures: [1]
skips: [true]
boundary_scores: [false, true]
features: [{}]
