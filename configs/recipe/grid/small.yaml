# Gaussian monophones that differ in size and window.
_target_: segmenter.training.Grid
scorer: [ml]
senones: [0]
states: [3, 4]
mixtures: [1, 2]
skips: [false]
boundary_scores: [false]
features: [{}, {width: 0.01}]
speakers: [[]]
