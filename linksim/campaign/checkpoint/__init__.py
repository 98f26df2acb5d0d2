"""Keeping finished work on the disk, and resuming from it."""
