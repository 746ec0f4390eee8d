"""Trained agents as plain arrays, and those that ship with the package."""

from perish_baselines.agents.features import Features
from perish_baselines.agents.network import Agent, Head, Network, correction_base
from perish_baselines.agents.store import AGENT_FILE, load_agent, save_agent, shipped_agent

__all__ = [
    "AGENT_FILE",
    "Agent",
    "Features",
    "Head",
    "Network",
    "correction_base",
    "load_agent",
    "save_agent",
    "shipped_agent",
]
