# Neural and Gaussian scorers, whose errors differ the most.
defaults:
  - small
  - _self_

scorer: [neural, mbe]
states: [3]
mixtures: [1]
features: [{}]
