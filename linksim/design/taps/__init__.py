"""Choosing the analog canceller's taps: their chain pairs, their weights and their delays."""
