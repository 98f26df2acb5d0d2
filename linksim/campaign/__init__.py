"""Monte Carlo sweeps: cutting them into work units, and knowing when to stop."""
