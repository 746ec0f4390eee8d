"""A user's own demand history: reading it, fitting a process to it, and backtesting on it."""

from perish_baselines.history.fitting import Fit, fit
from perish_baselines.history.reader import History, read_history

__all__ = ["Fit", "History", "fit", "read_history"]
