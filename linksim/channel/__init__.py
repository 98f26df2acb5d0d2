"""Arrays, propagation and self-interference."""
