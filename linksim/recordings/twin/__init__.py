"""The digital twin of a recorded radio: its fit, its scenario and its check."""
