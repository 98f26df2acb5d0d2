"""Digital precoders, with and without a limit on the SI."""
