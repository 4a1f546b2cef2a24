"""The public data sets that we know by their content."""

# Each one's name, by the hash of its training split. CIFAR-100 and GTSRB have no hash on file, so they go by their
# names only as torchvision's downloads, whose checksums torchvision tests.
PUBLIC_SETS = {
    "d94e654d5dd65384": "cifar10",
    "e192b8f0bc7237b0": "cifar10_jpeg",
    "13d7542c3d07c226": "fashion_mnist",
    "e949d0dfb3829519": "gtsrb_subset",
    "b27a876aec5ed024": "mnist",
    "5beaa2a406964c05": "mnist5k",
}
