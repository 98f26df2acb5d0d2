"""Users' Python functions and objects: checking what they return, pickling them, and digesting their state."""
