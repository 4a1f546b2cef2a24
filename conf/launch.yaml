# What Hydra's launchers see. bench has already composed the cells from config.yaml.
defaults:
  - _self_
  - override hydra/launcher: joblib
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

number: null  # of a job's worker, or on a cluster of its cell

hydra:
  output_subdir: null
  sweep:
    subdir: .
  job:
    name: cleansebench
    chdir: false
