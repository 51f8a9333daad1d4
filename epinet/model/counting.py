"""Who counts as an infection or as a case: what the model says, or else what its graph implies."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import get_args

from epinet.model.expression import names_in, names_in_numerator
from epinet.model.parts import OUTSIDE, Compartment, Count, Flow, Role


class Counting:
    """Reads a model as a graph of compartments, in which becoming susceptible ends an illness.

    `infected` and `after_infection` include what is not people, though that is never counted.
    """

    def __init__(
        self,
        compartments: Mapping[str, Compartment],
        transitions: Sequence[Flow],
        forces: Collection[str],
    ) -> None:
        self.forces = forces
        self.compartments = compartments
        self.transitions = transitions
        self._by_role = {
            role: {name for name, held in compartments.items() if role in held.roles}
            for role in get_args(Role)
        }
        susceptible = self._with("susceptible")
        infectious = self._with("infectious")
        detected = self._with("detected")
        exposures = [t for t in transitions if self._is_exposure(t)]
        course = [(t.source, t.target) for t in transitions if t not in exposures]
        course = [ends for ends in course if not {OUTSIDE, *susceptible} & set(ends)]
        entries = {t.target for t in exposures} - {OUTSIDE, *susceptible}

        # Compartments that people can be in only after, or also after, an infection.
        self.after_infection = _reachable(entries | infectious, course)
        shedding = [ends for ends in self._shedding() if ends[0] in self.after_infection]
        self.after_infection = _reachable(self.after_infection, course + shedding)
        on_the_way = _reachable(infectious, [(to, source) for source, to in course + shedding])
        self.infected = on_the_way & self.after_infection
        # A stage that no contact leads to, as for imported cases, is latent if it has no other end.
        for _ in compartments:
            self.infected |= {name for name in on_the_way if self._only_progresses(name)}
        self.after_infection |= self.infected

        # Someone who enters these from outside must be ill: they are infected, or kept apart.
        isolated = (detected | self._with("hospital")) - self._with("mixing")
        self._ill = self.infected | (isolated & self.after_infection)
        unseen = [ends for ends in course if not detected & set(ends)]
        first_stages = entries | {name for name in self.infected if self._is_first(name, course)}
        self._undetected = _reachable(first_stages - detected, unseen)
        self._after_detection = _reachable(detected & self.after_infection, course)

    def of_transition(self, transition: Flow) -> frozenset[Count]:
        if not self.compartments[transition.source or transition.target].people:
            return frozenset()
        if transition.counts_as is not None:
            return frozenset(transition.counts_as)
        # The uninfected also die, so only a controller that seeds the dead makes them cases.
        dies = transition.target in self._with("dead")
        imported = not dies and self._falls_ill(transition.source, transition.target)
        infection = self._is_exposure(transition) or imported
        return self._counts(transition.source, transition.target, infection)

    def of_transfer(self, source: str, target: str) -> frozenset[Count]:
        """People whom a controller moves count as those do who go the same way unaided."""
        if not self.compartments[source].people:
            return frozenset()
        for transition in self._out_of(source):
            if transition.target == target:
                return self.of_transition(transition)
        return self._counts(source, target, self._falls_ill(source, target))

    def on_day_0(self, name: str) -> frozenset[Count]:
        """What the people who start in a compartment have already been."""
        stated = self.compartments[name].counts_as
        if stated is not None:
            return frozenset(stated)
        if name not in self.after_infection or not self.compartments[name].people:
            return frozenset()
        # The recovered are given as published, so they are cases if a case can end there.
        recovered_case = name in self._after_detection and name not in self.infected
        if name in self._with("detected") or recovered_case:
            return frozenset(["infection", "case"])
        return frozenset(["infection"])

    def before_infection(self, name: str) -> str | None:
        """Where a compartment's members would be without the disease; None for pathogens."""
        if name not in self.after_infection:
            return name
        edges = [(t.target, t.source) for t in self.transitions if OUTSIDE not in t[:2]]
        return min(_reachable({name}, edges) & self._with("susceptible"), default=None)

    def whereabouts(self, count: Count) -> tuple[list[str], list[str] | None]:
        """The compartments in which everybody has been counted, and those in which some have.

        The second is None if people can be counted again, and so no compartments bound the total.
        """
        counted = [t for t in self.transitions if count in self.of_transition(t)]
        others = [(t.source, t.target) for t in self.transitions if t not in counted]
        starts = {name for name in self.compartments if count not in self.on_day_0(name)}
        certain = self.compartments.keys() - _reachable({OUTSIDE, *starts}, others)
        inside = [ends for ends in others if OUTSIDE not in ends]
        possible = _reachable(certain | {t.target for t in counted} - {OUTSIDE}, inside)
        can_recur = any(t.source in possible for t in counted)
        return sorted(certain), None if can_recur else sorted(possible - certain)

    def _counts(self, source: str, target: str, infection: bool) -> frozenset[Count]:
        counts: set[Count] = {"infection"} if infection else set()
        recovered = source in self._with("mixing") and source not in self.infected
        dies_later = recovered and target in self._with("dead")
        found = source in self._undetected and not dies_later
        if target in self._with("detected") and (infection or found):
            counts.add("case")
        return frozenset(counts)

    def _falls_ill(self, source: str, target: str) -> bool:
        return source not in self.after_infection and target in self._ill

    def _only_progresses(self, name: str) -> bool:
        """Whether all its people go on to be infected, at a pace that no infectious person sets."""
        return all(
            t.target in self.infected
            and not self._is_exposure(t)
            and not names_in(t.expression) & self._with("infectious")
            for t in self._out_of(name)
            if t.target != OUTSIDE
        )

    def _is_exposure(self, transition: Flow) -> bool:
        """Whether it is an infection: by its own word, by a force, or from the environment."""
        if transition.counts_as is not None:
            return "infection" in transition.counts_as
        is_by_force = not names_in(transition.expression).isdisjoint(self.forces)
        return is_by_force or self.is_from_environment(transition)

    def is_from_environment(self, transition: Flow) -> bool:
        """Whether susceptible people make it at a rate that something infectious raises."""
        sources = names_in_numerator(transition.expression) & self._with("infectious")
        return (
            transition.source in self._with("susceptible")
            and transition.target not in (OUTSIDE, *self._with("susceptible"))
            and any(not self.compartments[name].people for name in sources)
        )

    def _shedding(self) -> Iterator[tuple[str, str]]:
        """Each compartment that raises an inflow of what is not people, and where that goes."""
        for t in self._out_of(OUTSIDE):
            if not (self.compartments[t.target].people or t.target in self._with("susceptible")):
                shedders = names_in_numerator(t.expression) & self.compartments.keys()
                yield from ((name, t.target) for name in shedders)

    def _is_first(self, name: str, course: Sequence[tuple[str, str]]) -> bool:
        return not any(target == name and source in self.infected for source, target in course)

    def _out_of(self, name: str) -> list[Flow]:
        return [transition for transition in self.transitions if transition.source == name]

    def _with(self, role: Role) -> set[str]:
        return self._by_role[role]


def _reachable(starts: set[str], edges: Sequence[tuple[str, str]]) -> set[str]:
    reached = set(starts)
    while more := {target for source, target in edges if source in reached} - reached:
        reached |= more
    return reached
