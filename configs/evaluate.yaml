defaults: [common, _self_]

reference: ???
alignments: ???
output: null
match: auto
