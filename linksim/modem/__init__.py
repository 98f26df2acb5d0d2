"""Framing, synchronisation, equalisation and digital cancellation."""
