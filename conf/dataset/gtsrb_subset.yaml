# 25,087 training and 7,949 test images of GTSRB (Stallkamp et al.), 32×32. It comes from dataset.path.
defaults: [_base, _self_]
name: gtsrb_subset
