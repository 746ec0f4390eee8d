"""A user's own demand history: reading it, fitting a process to it, and backtesting on it."""
