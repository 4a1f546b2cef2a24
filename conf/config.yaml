defaults:
  - _self_
  - preset: quick
  - dataset: null  # the preset chooses these three
  - model: null
  - train: null
  - attack: null  # plugins; pattern_c and re unless you name others
  - defense: null

defender:
  model: null  # the victim's
seed: 0
label_noise: 0.0  # the share of training labels that are changed at random, before any attack
retrain: true
calibration_runs: 6  # clean controls for a tuned threshold, as in the paper
pretrained: timm/resnet18.a1_in1k  # the encoder of that aid: a timm model of the Hugging Face hub, or a folder

device: auto
precision: auto  # mixed on a CUDA card and float32 elsewhere; or float32, or bfloat16
threads: 1  # of each worker. The thread count changes rounding, so one everywhere keeps figures the same
workers: auto  # one for each core, and no more than the GPUs have room for
time_limit: null  # seconds after which the command stops. The same command carries on
plugins: null  # a file or folder, or a list of them
pictures: public  # or all: the records of your own data then get pictures of its images too
workdir: bench-runs
