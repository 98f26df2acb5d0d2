"""The paths in a recording: what was sent, delayed and shifted, fitted sample by sample."""
