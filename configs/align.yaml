defaults: [common, _self_]

corpus: ???
output: ???
model: null
transcript: words
dictionary: null
decoder: mbe
formats: [textgrid]
device: auto
overwrite: false
member: null
discard_above: null
network: {}
language: null
anchors: null
tolerance: 0.0
corrections: null
channel: null
hop: 256
resume: true
distributed: true
