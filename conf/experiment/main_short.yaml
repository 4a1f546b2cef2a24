summary: The paper's main study as a CPU can run it. Six patterns with three sources, and two clean sets.
preset: paper_short
every: retrain=false
grids:
  - cells: defense=re attack=pattern_a,pattern_c seed=10 retrain=true
  - cells: defense=re attack=pattern_b,pattern_d,pattern_e,pattern_f seed=10
  - cells: defense=ss,ac,ci attack=glob(pattern_*) seed=10
  - cells: defense=ac defense.assisted=false attack=glob(pattern_*) seed=10
  - cells: defense=re,ac,ci defense.assisted=false attack=none seed=10,11
