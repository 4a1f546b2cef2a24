# CIFAR-100 (Krizhevsky), with its fine labels.
defaults: [_base, _self_]
name: cifar100
torchvision: CIFAR100
folder: cifar-100-python
files: cifar-100-python.tar.gz
homepage: https://www.cs.toronto.edu/~kriz/cifar.html
