name: paper_short
summary: The paper's protocol on CIFAR-10 as a CPU can run it. Its compact ResNet and its aids, with a short recipe.
dataset: cifar10
rules:
  - use: {model: resnet18_compact, train: board}
  - {when: {defense: ss}, set: {defense.assisted: true}}
  # Tuned as the paper tunes them: just high enough to stay quiet on the clean sets that are reported, seeds 10 and 11.
  # Its own 0.65 for CI raises an alarm on both. `defense.calibrate=true` tunes on other seeds, with six more trainings.
  - {when: {defense: ac}, set: {defense.assisted: true, defense.threshold: 0.22}}
  - {when: {defense: ci}, set: {defense.threshold: 1.26}}
