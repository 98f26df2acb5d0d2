"""A radar on a node's own echoes: its range-Doppler map, its detector, its estimates and their theory."""
