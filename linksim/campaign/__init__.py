"""Sweeps as work units: workers, stopping rules, statistics and resuming."""
