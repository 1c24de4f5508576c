defaults: [common, _self_]

inputs: ???
output: ???
reference: null
consensus: median
method: robust
least_points: 50
