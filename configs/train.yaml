defaults:
  - common
  - recipe: null
  - _self_

corpus: ???
output: ???
transcript: words
dictionary: null
labels: true
device: auto
seed: 0
resume: true
