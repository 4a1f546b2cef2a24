path: null
labels: null  # other training labels, as FILE or FILE:NAME
# For files that leave something open: see docs/data.md.
image_key: null
label_key: null
labels_from: null
image_folder: null
layout: null
mean: null
std: null
encoding: null
size: null
leave_out: []
train_split: []
