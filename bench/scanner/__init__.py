"""`bench scan` and `bench.scan`: a defense on a training set whose truth nobody knows."""
