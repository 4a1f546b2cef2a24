name: paper_short
summary: The paper's protocol on CIFAR-10 as a CPU can run it. Its compact ResNet and its aids, with a short recipe.
dataset: cifar10
rules:
  - use: {model: resnet18_compact, train: board}
  - {when: {defense: ss}, set: {defense.assisted: true}}
  # The thresholds that the paper tuned for this model. To tune our own would take six more trainings.
  - {when: {defense: ac}, set: {defense.assisted: true, defense.threshold: 0.29}}
  - {when: {defense: ci}, set: {defense.threshold: 0.65}}
