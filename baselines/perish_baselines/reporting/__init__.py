"""Tables, pictures and progress.

The modules `pictures` and `drawing` load matplotlib, so import them only to draw.
"""

from perish_baselines.reporting.progress import bars, task
from perish_baselines.reporting.tables import WRITERS, Column, Table, printable

__all__ = [
    "WRITERS",
    "Column",
    "Table",
    "bars",
    "drawing",
    "pictures",
    "printable",
    "reports",
    "task",
]
