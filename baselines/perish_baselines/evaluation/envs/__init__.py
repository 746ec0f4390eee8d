"""A user's env: what its layers are, which of them we know, and how to really step it."""
