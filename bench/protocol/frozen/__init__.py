"""Builds the suite's sets from CIFAR-10, the same byte for byte on any machine, with no training."""
