"""The evaluation of one drop: a schedule and its baselines, by formula and by waveforms."""
