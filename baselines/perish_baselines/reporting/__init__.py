"""Tables, pictures and progress. `pictures` loads matplotlib, so import it only to draw."""

from perish_baselines.reporting.progress import bars, task
from perish_baselines.reporting.tables import WRITERS, Column, Table, printable

__all__ = ["WRITERS", "Column", "Table", "bars", "printable", "task"]
