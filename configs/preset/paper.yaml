# Aylett and King's own settings.
defaults:
  - default
  - _self_

energy_weight: 10.0
count_window: 0.05
peak_window: 0.09
units: 40
refinements: 0
shapes: [[1, 1], [2, 1]]
duration_prior: false
within_words: false
symbol_iterations: 0
iterations: 30
