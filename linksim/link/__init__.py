"""The three nodes as simpy processes, and their meters."""
