"""Users' Python functions and objects: checking what they return, and knowing them again."""
