summary: The suite's 28 frozen sets, for the defenses that you name.
preset: board
every: attack=suite dataset=cifar10 seed=10 retrain=false
grids:
  - cells: attack.set=set01,set02,set03,set04,set05,set06,set07,set08,set09,set10,set11,set12,set13,set14,set15,set16,set17,set18,set19,set20,set21,set22,set23,set24,set25,set26,set27,set28
