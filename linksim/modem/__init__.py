"""Frames and their receivers: synchronisation, channel estimation and equalisation."""
