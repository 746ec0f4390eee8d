"""Leaving a user's env, policy and random generators as they were found.

It works on the objects themselves, because a copy would part a policy from the env that it holds.
It may miss things, so the choice of a method never asks it anything.

    places.py       saving and putting back one place, such as a dict or an array
    contents.py     the places that each kind of object has, and the objects that it holds
    saved.py        the walk through all that some objects hold
    generators.py   the process's own random generators
"""
