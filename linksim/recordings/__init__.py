"""Recordings of real radios: scoring digital cancellers, finding echoes, and fitting amplifiers and twins."""
