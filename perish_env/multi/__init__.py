"""The model of several products that stand in for one another.

problem.py     `MultiProblem`, and its fields
tables.py      reading a field that has an entry, or a row, for each product
demand.py      each product's demand, or its share of one total
layout.py      the columns of an observation, and the spaces
transition.py  one period; issuing.py is its step in which demand is served
step.py        one step of the single env
rendering.py   text and pictures
"""

from perish_env.multi.layout import MultiLayout
from perish_env.multi.problem import MultiFields, MultiProblem

__all__ = ["MultiFields", "MultiLayout", "MultiProblem"]
