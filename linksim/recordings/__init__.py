"""Work on recordings of real radios: scoring digital cancellers, and fitting amplifiers."""
