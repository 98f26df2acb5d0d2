"""Converters, mixers, amplifiers and the analog canceller."""
