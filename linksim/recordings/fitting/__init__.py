"""Fitting cancellers, amplifiers and whole radios to a recording that is lined up."""
