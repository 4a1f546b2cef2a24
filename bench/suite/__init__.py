"""The suite: a fixed list of training sets, their truth, and the score of an entry. It needs no torch."""
