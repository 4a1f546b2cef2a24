"""Poisoned sets and labels as plain files, in and out. docs/exchange.md describes them."""
