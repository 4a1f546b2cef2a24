# The field's usual SGD with crops and flips, in one cycle. It is meant to reach about 94% on CIFAR-10: unmeasured.
defaults: [_base, _self_]
epochs: 40
batch_size: 256
optimizer: sgd
learning_rate: 0.2
weight_decay: 5e-4
schedule: one_cycle
crop_padding: 4
flip: true
