"""Work on lab recordings: scoring cancellers and fitting amplifiers."""
