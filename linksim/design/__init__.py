"""Choosing the beams, the taps and the precoders."""
