"""Self-interference cancellation: the analog taps, the digital cancellers and their training."""
