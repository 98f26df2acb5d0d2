"""What the user writes: keys, TOML, sweeps, topologies and the built-in scenarios."""
