"""Searches for analog beams, in a codebook or with any phases."""
