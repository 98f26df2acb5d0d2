"""Drops in which several kinds of slot take turns, each with its own tuning: slot patterns, and cells."""
