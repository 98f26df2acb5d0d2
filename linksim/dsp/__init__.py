"""Constellations, pulses, filters, noise and units."""
