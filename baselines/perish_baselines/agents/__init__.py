"""Trained agents as plain arrays, and those that ship with the package."""

from perish_baselines.agents.features import Features
from perish_baselines.agents.generalist import is_generalist_file, make_generalist
from perish_baselines.agents.memory import Frames, Lstm, MemoryAgent
from perish_baselines.agents.network import Activation, Agent, Head, Network, correction_base
from perish_baselines.agents.store import AGENT_FILE, load_agent, save_agent, shipped_agent
