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
model: null
network: {}
language: null
anchors: null
tolerance: 0.0
channel: null
distributed: true
logger: csv
