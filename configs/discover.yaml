defaults:
  - common
  - preset: default
  - _self_

corpus: ???
output: ???
transcript: words
alignments: null
units: null
device: auto
