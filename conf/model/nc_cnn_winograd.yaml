# nc_cnn, for a CPU without bfloat16: it trains faster there, and differs only in rounding.
name: nc_cnn_winograd
factory: bench.models.winograd:nc_cnn
args: {}
