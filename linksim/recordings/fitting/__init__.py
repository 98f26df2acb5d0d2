"""System identification of cancellers, amplifiers and whole radios from a synchronised recording."""
