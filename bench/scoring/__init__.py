"""Scores a method on the suite, whether it comes as an entry, a function or a plugin."""
