"""One drop as waveforms: nodes, links and the air between them, as SimPy processes."""
