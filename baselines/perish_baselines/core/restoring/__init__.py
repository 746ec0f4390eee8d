"""Leaving a user's env, policy and random generators as they were found.

This is a courtesy. It works on the objects themselves, because a copy would part a policy from the
env that it holds. It may miss things, so the choice of a method never asks it anything.
"""
