"""`bench`: several policies on one env, each with its gap to the same reference."""

import math
import os
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

from perish_baselines.benchmark.built_in import (
    BUILT_IN,
    HIDDEN_STATE_POLICIES,
    default_policies,
    maker_of,
    reads_whole_state,
)
from perish_baselines.benchmark.gaps import Gap
from perish_baselines.benchmark.reference import Reference
from perish_baselines.benchmark.registry import PolicyLike, canonical, load_policy
from perish_baselines.benchmark.table import Bench
from perish_baselines.benchmark.task_scorer import default_episodes
from perish_baselines.core import (
    AnyPolicy,
    EnvLike,
    Policy,
    env_if_task,
    model_of,
    view_of,
)
from perish_baselines.evaluation import Method, Settings, with_exact_cost
from perish_baselines.reporting import is_interrupt, task
from perish_baselines.solver import MAX_BYTES, UNASKED_BYTES, OutOfReach
from perish_baselines.theory import LowerBound, check, lower_bound
from perish_env import NotApplicable, PerishError, Problem

Policies = Mapping[str, PolicyLike] | Iterable[PolicyLike]

_SURE = 3.0  # standard errors


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `bench`. Its `table` has the rows that were finished."""

    def __init__(self, table: Bench) -> None:
        super().__init__()
        self.table = table


def bench(
    env: EnvLike = "platelets",
    policies: Policies | None = None,
    *,
    method: Method = "auto",
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> Bench:
    """Score several policies against the optimum or, where that is out of reach, against TB.

    Each row is what `evaluate` gives for that policy on the env, with its wrappers. Where the env's
    observation is not the plain one, which `evaluate` refuses for a built-in policy, that policy
    is shown the true state, and a note says so.

    Args:
        env: as for `evaluate`.
        policies: a dict from each row's label to a policy or its name, or a list of policies and
            names. The default is the usual baselines, with the strongest for the problem.
        method, episodes, seed, deterministic: as for `evaluate`.

    Returns:
        The table. A built-in policy that does not apply is listed in its `skipped`.

    Raises:
        PerishError: as `evaluate` does.
        KeyboardInterrupt: on Ctrl-C. Once scoring has begun, its `table` has the rows so far.

    Examples:
        >>> from perish_baselines import bench
        >>> table = bench("markov", {"always 2": lambda observation: 2, "tb": "tb"})
        >>> table["always 2"].percent > table["tb"].percent > 0
        True
    """
    episodes = default_episodes(env) if episodes is None else episodes
    settings = Settings(method, episodes, seed, deterministic).checked()
    env = env_if_task(env)
    problem = model_of(env)
    if isinstance(env, str | os.PathLike):
        env = problem
    honest = HIDDEN_STATE_POLICIES if view_of(env) else []
    entries = labelled([*honest, *default_policies(problem)] if policies is None else policies)
    baselines: dict[str, PolicyLike]
    baselines = {label: name for label, name in entries.items() if _is_built_in_name(name)}
    # Agents are loaded first, so that one that does not fit is refused before any long work.
    agents = {
        label: load_policy(entry, env) for label, entry in entries.items() if label not in baselines
    }
    max_bytes = MAX_BYTES if "opt" in baselines.values() else UNASKED_BYTES
    reference = Reference(env, settings, max_bytes)
    if policies is None and reference.no_optimum is not None:
        entries = baselines = labelled(default_policies(problem, has_optimum=False))
    reference.try_the_env()
    rows = _Rows(reference)
    try:
        # A row's episodes may show that the optimum is another problem's. All rows are then to TB.
        scored_against = None
        while scored_against != reference.name:
            scored_against = reference.name
            rows = _Rows(reference)
            with task("Scoring") as report:
                for number, label in enumerate([*agents, *baselines], 1):
                    if label in agents:
                        rows.add_agent(label, agents[label])
                    else:
                        rows.add_baseline(label, str(baselines[label]))
                    if reference.name != scored_against:
                        break
                    report(number / len(entries))
        return rows.table(list(entries))
    except (KeyboardInterrupt, SystemError) as error:
        if not is_interrupt(error):
            raise
        raise Interrupted(rows.table_so_far(list(entries))) from error


def _respelt(policy: PolicyLike) -> PolicyLike:
    return canonical(policy) if isinstance(policy, str | os.PathLike) else policy


def labelled(policies: Any, respelt: Callable[[Any], Any] = _respelt) -> dict[str, Any]:
    """Each policy under its label, with names in their own spelling."""
    if isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable):
        policies = [policies]
    if isinstance(policies, Mapping):
        entries = {str(label): respelt(policy) for label, policy in policies.items()}
    else:
        entries = {}
        for policy in map(respelt, policies):
            entries[_label_for(policy, entries)] = policy
    if not entries:
        raise PerishError("there are no policies to score", "give some, or leave the argument out")
    return entries


def _label_for(policy: object, taken: Container[str]) -> str:
    """A name is its own label. Anything else is called after its function or class."""
    if isinstance(policy, str):
        return policy
    stem = str(getattr(policy, "__name__", type(policy).__name__)).strip("<>")
    label = stem
    number = 1
    while label in taken or label in BUILT_IN:
        number += 1
        label = f"{stem} {number}"
    return label


def _is_built_in_name(policy: PolicyLike) -> bool:
    return isinstance(policy, str) and policy in BUILT_IN


class _Rows:
    """Collects the rows of a table."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._problem = reference.problem
        self._gaps: dict[str, Gap] = {}
        self._policies: dict[str, object] = {}
        self._names: dict[str, str] = {}  # of the baselines that were scored, by label
        self._skipped: dict[str, str] = {}
        self._notes: list[str] = []

    def add_agent(self, label: str, agent: object) -> None:
        try:
            self._gaps[label] = self._reference.gap(agent, always_explain=False)
        except NotApplicable as refusal:
            self._skipped[label] = str(refusal)
        self._policies[label] = agent

    def add_baseline(self, label: str, name: str) -> None:
        reference = self._reference
        try:
            if not reads_whole_state(name):
                self.add_agent(label, load_policy(name, reference.env))
                return
            policy = self._baseline(name)
            gap = reference.baseline_gap(policy)
        except NotApplicable as refusal:
            self._skipped[label] = str(refusal)
            return
        could_be_exact = reference.settings.method == "auto" and gap.method == "regret"
        if name == "opt" and could_be_exact and reference.rules_play_the_problem:
            solved = with_exact_cost(gap.evaluation, gap.reference_cost)
            gap = replace(gap, method="exact", evaluation=solved)
            self._notes.append(
                "The optimal cost is the solver's; its parts and rates are simulated."
            )
        self._gaps[label] = gap
        self._policies[label] = policy
        self._names[label] = name

    def table(self, labels: list[str]) -> Bench:
        """The rows in the order of `labels`, with their guarantees and the lower bound."""
        table = self._bare_table(labels)
        reference = self._reference
        if not table.gaps or reference.changed_by or not reference.has_the_problems_episodes:
            return table
        notes = [*table.notes]
        guarantees = self._guarantees(notes) if reference.rules_play_the_problem else {}
        return replace(table, guarantees=guarantees, lower_bound=self._lower_bound(), notes=notes)

    def table_so_far(self, labels: list[str]) -> Bench:
        """The rows that are finished, without the guarantees and the bound, which take time."""
        table = self._bare_table(labels)
        missing = [label for label in labels if label not in {*table.gaps, *table.skipped}]
        note = f"Interrupted before {', '.join(missing) or 'the guarantees and any lower bound'}."
        return replace(table, notes=[*table.notes, note])

    def _bare_table(self, labels: list[str]) -> Bench:
        reference = self._reference
        scored = [label for label in labels if label in self._gaps]
        notes = [*self._notes, *self._notes_on_gaps()] if scored else []
        return Bench(
            problem=self._problem,
            reference=reference.name if scored else None,
            gaps={label: self._gaps[label] for label in scored},
            guarantees={},
            parameters={
                label: policy.parameters
                for label, policy in self._policies.items()
                if isinstance(policy, Policy) and policy.parameters is not None
            },
            lower_bound=None,
            skipped={label: self._skipped[label] for label in labels if label in self._skipped},
            notes=notes,
        )

    def _baseline(self, name: str) -> AnyPolicy:
        reference = self._reference
        if name == reference.name:
            return reference.policy
        if name == "opt" and reference.no_optimum is not None and not self._problem.is_replayed:
            raise reference.no_optimum
        return maker_of(name, self._problem)(self._problem, None)

    def _notes_on_gaps(self) -> list[str]:
        reference = self._reference
        notes = []
        if reference.no_optimum is not None and not reference.is_another_problem:
            is_too_large = isinstance(reference.no_optimum, OutOfReach)
            why = "the optimum is out of reach" if is_too_large else reference.no_optimum.cause
            notes.append(f"Gaps are to TB, because {why}.")
        if (view := view_of(reference.env)) is not None:
            notes.append(
                f"This env hides the {view.hidden}. The optimum, and every built-in policy but "
                f"{' and '.join(HIDDEN_STATE_POLICIES)}, had the whole state in view."
            )
        elif self._names and not reference.rules_play_the_env:
            notes.append("The built-in policies cannot play this env, so they saw the true state.")
        if self._names and not reference.rules_play_the_problem:
            notes.append(
                "The built-in policies plan for the plain problem, and were played through the "
                "env's wrappers, so no guarantee applies. A wrapper that rescales the observation "
                "misleads them; env.unwrapped gives their usual costs."
            )
        notes += sorted({gap.note for gap in self._gaps.values() if gap.note})
        if any(gap.method == "regret" for gap in self._gaps.values()):
            notes.append(
                "A simulated row's gap is a sum of regrets, which is sharper than its cost."
            )
        return notes

    def _guarantees(self, notes: list[str]) -> dict[str, float]:
        """The proven factor of each baseline that has one. A note says why B and TB have none."""
        problem = self._problem
        factors = {label: BUILT_IN[name].factor for label, name in self._names.items()}
        if not any(factors.values()):
            return {}
        if not isinstance(problem, Problem):
            notes.append("TB orders each product alone, and has no guarantee with several.")
            return {}
        proven = check(problem, thorough=False)
        if proven.outside_model:
            notes.append(f"B and TB have no guarantee with {', '.join(proven.outside_model)}.")
        by_label = {label: of(proven, problem) for label, of in factors.items() if of}
        guarantees = {label: factor for label, factor in by_label.items() if factor is not None}
        refuted = [label for label, factor in guarantees.items() if self._refutes(label, factor)]
        if refuted:
            notes.append(
                f"No guarantee holds for {', '.join(refuted)} here. Their marginal costs are "
                "sampled, and miss the rare shortages that make up the cost."
            )
        return {label: factor for label, factor in guarantees.items() if label not in refuted}

    def _refutes(self, label: str, factor: float) -> bool:
        """Whether a row surely costs more than `factor` times what another baseline does."""
        score = self._gaps[label].evaluation
        for rival in (self._gaps[other].evaluation for other in self._names):
            margin = _SURE * math.hypot(score.stderr, factor * rival.stderr)
            if score.stderr and rival.cost >= 0 and score.cost > factor * rival.cost + margin:
                return True
        return False

    def _lower_bound(self) -> LowerBound | None:
        reference = self._reference
        if reference.no_optimum is None:
            return None
        try:
            return lower_bound(self._problem, seed=reference.settings.seed)
        except NotApplicable:
            return None
