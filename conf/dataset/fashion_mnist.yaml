# Fashion-MNIST (Zalando Research).
defaults: [_base, _self_]
name: fashion_mnist
torchvision: FashionMNIST
folder: FashionMNIST/raw
files: train-images-idx3-ubyte.gz, train-labels-idx1-ubyte.gz, t10k-images-idx3-ubyte.gz and t10k-labels-idx1-ubyte.gz
homepage: https://github.com/zalandoresearch/fashion-mnist
