defaults: [common, _self_]

corpus: ???
alignments: ???
output: ???
model: null
device: auto
network: {}
