"""Whether a policy takes one observation or a batch, which is found by trying each in turn."""

import dis
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from perish_baselines.evaluation.policy.adapter import Conversions, Form, PolicyAdapter, WrongShape
from perish_baselines.evaluation.policy.interfaces import Probabilities, TorchModule, interface_of

Result = TypeVar("Result")

# The errors that an input of the wrong shape causes. Any other is the policy's own at once.
_SHAPE_ERRORS = (
    IndexError,
    ValueError,
    TypeError,
    RuntimeError,
    AssertionError,
    np.exceptions.AxisError,
)
_SETTLED_CALLS = 100  # after so many answers in one form, an error is not about the form


def adapters_of(
    policy: Any,
    conversions: Conversions,
    deterministic: bool,
    rng: np.random.Generator,
    copies: int,
) -> list[PolicyAdapter]:
    """An adapter for each form that the policy may take, the likeliest first.

    One observation comes first, because a batch can damage a policy that does not expect it. The
    last form is for a policy that needs a row for each of a vector env's `copies`.
    """
    forms: list[Form] = [None, 1, max(copies, 2)]
    interfaces = [interface_of(policy, conversions.action_space, deterministic) for _ in forms]
    if isinstance(interfaces[0], Probabilities | TorchModule):
        forms = [1, None, max(copies, 2)]
    return [PolicyAdapter(each, conversions, form, rng) for each, form in zip(interfaces, forms)]


def in_some_form(
    adapters: Sequence[PolicyAdapter],
    work: Callable[[PolicyAdapter], Result],
    take_back: Callable[[PolicyAdapter], None] = lambda adapter: None,
) -> Result:
    """Do `work` with the first adapter whose form the policy takes.

    `take_back` is called on an adapter that had the wrong form. If no form works, the error that
    is raised is the one from the form that got furthest, and it is raised as it was.
    """
    failures: list[tuple[tuple[int, ...], Exception]] = []
    for adapter in adapters:
        try:
            return work(adapter)
        except Exception as error:
            is_shape_error = type(error) in _SHAPE_ERRORS and adapter.calls < _SETTLED_CALLS
            if not (is_shape_error or isinstance(error, WrongShape)):
                raise
            failures.append(((adapter.calls, *_progress(error)), error))
        take_back(adapter)
    raise max(failures, key=lambda failure: failure[0])[1]


def _progress(error: Exception) -> tuple[int, ...]:
    """Rank a failure: one that the policy raised on purpose, a wrong answer, or an accident.

    Among equals, the one that got furthest through the policy's code ranks first.
    """
    if isinstance(error, WrongShape):
        return (1,)
    frames = []
    traceback = error.__traceback__
    while traceback is not None:
        frames.append(traceback)
        traceback = traceback.tb_next
    packages = [str(each.tb_frame.f_globals.get("__name__")).partition(".")[0] for each in frames]
    last = frames[-1]
    was_raised = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    on_purpose = was_raised and packages[-1] not in ("numpy", "torch")
    positions = [
        frame.tb_lasti for frame, package in zip(frames, packages) if package != "perish_baselines"
    ]
    return (2 if on_purpose else 0, *positions)
