"""Demand processes. Importing a module here registers the kinds that it defines."""

from perish_env.demand import (  # noqa: F401
    announced,
    autoregressive,
    continuous,
    independent,
    markov,
    mmfe,
    replay,
    schedule,
    smoothed,
    streams,
)
from perish_env.demand.process import DemandProcess

__all__ = ["DemandProcess"]
