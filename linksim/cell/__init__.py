"""A cell: its sites and users, its neighbours, and how its scheduler shares the time among kinds of slot."""
