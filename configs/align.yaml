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
