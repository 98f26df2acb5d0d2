"""Hand-written vector code. README.md says what each piece gains, and why there is no more of it."""
