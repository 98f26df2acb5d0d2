"""The instruments. They stand outside the radios, and may see what those cannot."""
