"""Beams, taps, precoders and the rates that they promise."""
