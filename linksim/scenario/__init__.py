"""The typed scenario, its TOML form and the built-in scenarios."""
