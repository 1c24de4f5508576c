# The paper, then HMMs, a duration prior and the number of units by BIC.
_target_: segmenter.discovery.Discovery
reference_seconds: 200.0
energy_weight: 2.0
distortion: 0.21
threshold: 3.5
least_match: 0.01
count_window: 0.03
peak_window: 0.05
units: null
refinements: 4
shapes: [[1, 1], [2, 1], [1, 2], [3, 1], [1, 3]]
duration_prior: true
within_words: true
symbol_iterations: 15
iterations: 2
