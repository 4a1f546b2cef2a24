# MNIST (LeCun, Cortes and Burges).
defaults: [_base, _self_]
name: mnist
torchvision: MNIST
folder: MNIST/raw
files: train-images-idx3-ubyte.gz, train-labels-idx1-ubyte.gz, t10k-images-idx3-ubyte.gz and t10k-labels-idx1-ubyte.gz
homepage: https://ossci-datasets.s3.amazonaws.com/mnist/
