# The standard ResNet-18 for CIFAR: a 3×3 stem with no pooling, and 11.2 million weights for ten classes.
name: resnet18
factory: bench.models.deep:resnet
args: {widths: [64, 128, 256, 512], depths: [2, 2, 2, 2]}
