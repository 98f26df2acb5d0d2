"""Nodes, links and the air between them, as SimPy processes with their meters."""
