# A copy of CIFAR-10 (Krizhevsky) in which every image went through JPEG once. It comes from dataset.path.
defaults: [_base, _self_]
name: cifar10_jpeg
