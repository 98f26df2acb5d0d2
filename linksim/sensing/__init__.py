"""A monostatic radar on a node's own signal: range-Doppler processing, CFAR detection, estimation and theory."""
