"""Whether a policy takes one observation or a batch, which is found by trying each in turn."""

import dis
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from perish_baselines.evaluation.calling.caller import Caller, Form, Glue, WrongShape
from perish_baselines.evaluation.calling.interfaces import Probabilities, TorchModule, interface_of

Result = TypeVar("Result")

# The errors that an input of the wrong shape causes. Any other is the policy's own at once.
_SHAPE_ERRORS = (IndexError, ValueError, TypeError, RuntimeError, AssertionError)
_SETTLED_CALLS = 100  # after so many answers in one form, an error is not about the form


def callers_of(
    policy: Any, glue: Glue, deterministic: bool, rng: np.random.Generator, copies: int
) -> list[Caller]:
    """A caller for each form that the policy may take, the likeliest first.

    One observation comes first, because a batch can damage a policy that does not expect it. The
    last form is for a policy that needs a row for each of a vector env's `copies`.
    """
    forms: list[Form] = [None, 1, max(copies, 2)]
    interfaces = [interface_of(policy, glue.action_space, deterministic) for _ in forms]
    if isinstance(interfaces[0], Probabilities | TorchModule):
        forms = [1, None, max(copies, 2)]
    return [Caller(interface, glue, form, rng) for interface, form in zip(interfaces, forms)]


def in_some_form(callers: Sequence[Caller], work: Callable[[Caller], Result]) -> Result:
    """Do `work` with the first caller whose form the policy takes.

    `work` must undo what it did to the policy if it fails. If no form works, the error that is
    raised is the one from the form that got furthest, and it is raised as it was.
    """
    failures: list[tuple[tuple[int, ...], Exception]] = []
    for caller in callers:
        try:
            return work(caller)
        except Exception as error:
            if not _may_be_about_the_form(error, caller):
                raise
            failures.append(((caller.calls, *_progress(error)), error))
    raise max(failures, key=lambda failure: failure[0])[1]


def _may_be_about_the_form(error: Exception, caller: Caller) -> bool:
    if isinstance(error, WrongShape):
        return True
    is_shape_error = type(error) in _SHAPE_ERRORS or isinstance(error, np.exceptions.AxisError)
    return is_shape_error and caller.calls < _SETTLED_CALLS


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
