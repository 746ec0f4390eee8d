"""A family of one-product problems, as a model whose every episode draws its own problem.

    layout.py    the observation that all the problems share
    model.py     `Family`: the ranges, and how a problem is drawn from them
    step.py      one period, in rows that each have their own problem
    members.py   an ordinary `Problem`, described and observed as the family would

The envs are in `perish_env/family_env.py`, and the test problems in `scenarios/general.py`.
"""

from perish_env.family.layout import FamilyLayout, Parameters
from perish_env.family.members import Member, parameters_of
from perish_env.family.model import Family, FamilyFields

__all__ = ["Family", "FamilyFields", "FamilyLayout", "Member", "Parameters", "parameters_of"]
