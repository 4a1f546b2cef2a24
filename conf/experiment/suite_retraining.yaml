summary: ASR and ACC of the board's victim after the leading defenses, on one set of the suite from each family.
preset: board
every: attack=suite dataset=cifar10 seed=10 retrain=true defense=winnow,spectre,scan,re
grids:
  # Pattern C, BadNets, BppAttack, SIG, Adaptive-Patch and all-to-all.
  - cells: attack.set=set05,set25,set16,set09,set13,set22
