summary: RE on MNIST, Fashion-MNIST, GTSRB and CIFAR-100, each with a clean control.
preset: paper
every: defense=re
grids:
  - {cells: "attack=corner_chessboard,none", paper: dataset=mnist, cpu: dataset=mnist}
  # The paper leaves open the pixel's place and the square's size. We chose them on seed 100.
  - cells: attack=corner_pixel,none
    paper: dataset=fashion_mnist attack.place=[27,27]
    cpu: dataset=fashion_mnist
  - cells: attack=yellow_square,none
    paper: dataset=gtsrb attack.side=2
    cpu: dataset=gtsrb
  - cells: attack=pattern_a,none
    paper: dataset=cifar100
    cpu: dataset=cifar100 attack.amplitude=3 attack.sources=20 attack.target=20 attack.per_source=30
