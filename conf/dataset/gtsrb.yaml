# GTSRB (Stallkamp et al.), resized to 32×32.
defaults: [_base, _self_]
name: gtsrb
torchvision: GTSRB
folder: gtsrb
files: GTSRB-Training_fixed.zip, GTSRB_Final_Test_Images.zip and GTSRB_Final_Test_GT.zip
homepage: https://benchmark.ini.rub.de/gtsrb_dataset.html
size: 32
counts: [26640, 12630]
