defaults: [common, _self_]

corpus: ???
output: null
model: null
transcript: words
dictionary: null
network: {}
language: null
anchors: null
tolerance: 0.0
channel: null
