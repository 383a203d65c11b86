"""summary.json, and each group's entry in it, gathered as the run goes."""

from collections.abc import Collection
from typing import Any

import msgspec

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Arrival, Flag, GroupState, Spoiled
from ..model.products import Contents, Products, Provenance
from ..products.kinds import PRODUCTS
from .provenance import added_lines, joined, settled

_VERSION = 1


class GroupSummary(GroupState, frozen=True, kw_only=True):
    """How a group stood at the end, with every flag that the run raised."""

    products: dict[str, str]
    """The components written, for each product."""
    not_written: dict[str, str]
    """Why, for each other product."""
    spoiled_s: float
    notes: list[str]


class Summary(msgspec.Struct, kw_only=True):
    """Of one run of `process`."""

    site: str
    groups: dict[str, GroupSummary]
    estimates: dict[str, Estimates]
    warnings: list[str]
    run: dict[str, Any]
    """What it takes to make the results again."""

    def encode(self) -> bytes:
        """The content of summary.json."""
        groups = {
            name: msgspec.structs.asdict(group) | self.estimates[name].public()
            for name, group in self.groups.items()
        }
        content = {
            "version": _VERSION,
            "site": self.site,
            "groups": groups,
            "warnings": self.warnings,
        }
        return msgspec.json.format(msgspec.json.encode(content | self.run)) + b"\n"


class Tally(msgspec.Struct):
    """What a group's outputs have shown over a span of its record."""

    latest: GroupState = GroupState()
    arrival: Arrival | None = None
    flags: list[Flag] = []
    """In the order of their first rise, each with its latest message."""
    components: dict[str, str] = {}
    reasons: dict[str, str] = {}
    filter_ns: dict[str, int] = {}
    stretches: list[Provenance] = []
    """The products' spans, and whether they were known to be spoiled as they were made."""
    spoiled: list[Spoiled] = []

    def add_state(self, state: GroupState) -> None:
        """Take a QC record, or the group's state at the end."""
        if state.flags != self.latest.flags:
            self._add_flags(state.flags)
        self.latest, self.arrival = state, state.arrival or self.arrival

    def add_products(self, products: Products) -> None:
        """Take a stretch of products."""
        made, provenance = products.contents, products.provenance
        span_ns = provenance.end_ns - provenance.start_ns
        self._add_contents(made)
        flaws = ("spoiled",) * bool(made.spoiled_by)
        span = Provenance(provenance.start_ns, provenance.end_ns, None, (), flaws)
        self.stretches[-1:] = joined([*self.stretches[-1:], span])
        if made.filter:
            self.filter_ns[made.filter] = self.filter_ns.get(made.filter, 0) + span_ns

    def add_mark(self, mark: Spoiled) -> None:
        """Take a mark, which counts where there are products."""
        if self.spoiled and self.spoiled[-1].start_ns <= mark.start_ns <= self.spoiled[-1].end_ns:
            last = self.spoiled.pop()
            mark = Spoiled(last.start_ns, max(last.end_ns, mark.end_ns), mark.code)
        self.spoiled.append(mark)

    def extend(self, later: "Tally") -> None:
        """Take the tally of the span that follows."""
        self._add_flags(later.flags)
        self._add_contents(Contents({}, later.components, later.reasons, None, (), ()))
        processed_s = round(self.latest.processed_s + later.latest.processed_s, 6)
        self.latest = msgspec.structs.replace(later.latest, processed_s=processed_s)
        self.arrival = later.arrival or self.arrival
        self.stretches += later.stretches
        self.spoiled += later.spoiled
        for name, span_ns in later.filter_ns.items():
            self.filter_ns[name] = self.filter_ns.get(name, 0) + span_ns

    def summary(self, is_line: bool, wanted: Collection[str]) -> GroupSummary:
        """`wanted` are the products that were to be written."""
        state = {name: getattr(self.latest, name) for name in GroupState.__struct_fields__}
        state |= {"waves": None, "arrival": self.arrival, "flags": self._widest_flags()}
        state["filter"] = max(self.filter_ns, key=self.filter_ns.__getitem__, default=None)
        names = [product.name for product in PRODUCTS]
        written = {n: self.components[n] for n in names if n in self.components and n in wanted}
        no_data = "too few of the group's surface sensors have all three channels in the data"
        stretches = settled(lambda: [*self.stretches, *added_lines(self.spoiled)])
        spoiled_ns = sum(one.end_ns - one.start_ns for one in stretches if one.spoiled_by)
        return GroupSummary(
            **state,
            products=written,
            not_written={
                name: self.reasons.get(name, no_data) if name in wanted else "it was not asked for"
                for name in names
                if name not in written
            },
            spoiled_s=round(spoiled_ns / SECOND_NS, 6),
            notes=self._notes(state["filter"], is_line, written),
        )

    def _add_contents(self, made: Contents) -> None:
        self.reasons |= made.not_given
        for name, components in made.components.items():
            self.components[name] = max(self.components.get(name, ""), components, key=len)

    def _add_flags(self, flags: Collection[Flag]) -> None:
        by_fault = {(one.code, one.sensor, one.components): one for one in (*self.flags, *flags)}
        self.flags = list(by_fault.values())

    def _widest_flags(self) -> tuple[Flag, ...]:
        """Once for each fault: a flag that spread to more components stands for the earlier one."""
        return tuple(
            flag
            for flag in self.flags
            if not any(
                (flag.code, flag.sensor) == (other.code, other.sensor)
                and set(flag.components) < set(other.components)
                for other in self.flags
            )
        )

    def _notes(self, filter_name: str | None, is_line: bool, written: dict[str, str]) -> list[str]:
        is_separated = any(one.steered_rows for one in PRODUCTS if one.name in written)
        notes = {
            "up, p and s are half the recorded motion, which is right only for vertical "
            "arrivals": filter_name == "taylor0" and is_separated,
            "the sensors lie on a line, so up, p and s take all waves to travel along it": (
                is_line and is_separated and filter_name not in (None, "taylor0")
            ),
            "strain lacks its vertical component, which needs vp and vs": (
                "Z" not in written.get("strain", "Z")
            ),
            "the filter changed during the run: see provenance.jsonl, or use --two-pass": (
                len(self.filter_ns) > 1
            ),
        }
        return [note for note, holds in notes.items() if holds]
