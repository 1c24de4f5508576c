# The 36 aligners of Park et al. (2007). The paper gives no number of senones.
defaults:
  - small
  - _self_

senones: [0, 500]
states: [3, 4, 5]
mixtures: [1, 2, 3, 4, 5, 6]
features: [{width: 0.024, shift: 0.003}]
