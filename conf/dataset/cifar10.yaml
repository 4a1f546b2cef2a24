# CIFAR-10 (Krizhevsky).
defaults: [_base, _self_]
name: cifar10
torchvision: CIFAR10
folder: cifar-10-batches-py
files: cifar-10-python.tar.gz
homepage: https://www.cs.toronto.edu/~kriz/cifar.html
