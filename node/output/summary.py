"""A group's entry in summary.json, gathered as the run goes."""

import msgspec

from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import Arrival, Flag, Standing, given_standing
from ...protocol.site.schema import Group
from ..model.products import Products
from ..products.weights import PRODUCT_COMPONENTS

_VERSION = 1


class GroupSummary(Standing, frozen=True, kw_only=True):
    products: dict[str, str]
    """The components written, for each product."""
    not_written: dict[str, str]
    """Why, for each other product."""
    spoiled_s: float
    notes: list[str]


class Summary(msgspec.Struct, kw_only=True):
    site: str
    groups: dict[str, GroupSummary]
    findings: dict[str, Findings]
    warnings: list[str]

    def encode(self) -> bytes:
        groups = {
            name: msgspec.structs.asdict(group) | self.findings[name].public()
            for name, group in self.groups.items()
        }
        content = {
            "version": _VERSION,
            "site": self.site,
            "groups": groups,
            "warnings": self.warnings,
        }
        return msgspec.json.format(msgspec.json.encode(content)) + b"\n"


class SummaryBuilder:
    def __init__(self, group: Group, is_line: bool) -> None:
        self._latest = given_standing(group.vp, group.vs)
        self._is_line = is_line
        self._flags: dict[tuple[str, str | None, str], Flag] = {}
        self._written: dict[str, str] = {}
        self._rows: dict[str, slice] = {}
        self._reasons: dict[str, str] = {}
        self._filter_ns: dict[str, int] = {}
        self._spoiled_ns = 0
        self._arrival: Arrival | None = None

    def add(self, output: Standing | Products) -> None:
        if isinstance(output, Standing):
            self._latest, self._arrival = output, output.arrival or self._arrival
            for flag in output.flags:
                self._add_flag(flag)
            return
        self._reasons |= output.not_given
        if output.rows is not self._rows:
            self._rows = output.rows
            for name in output.rows:
                components = "".join(output.block(name).channels)
                self._written[name] = max(self._written.get(name, ""), components, key=len)
        made = output.provenance
        span_ns = made.end_ns - made.start_ns
        self._spoiled_ns += span_ns if made.spoiled_by else 0
        if made.filter:
            self._filter_ns[made.filter] = self._filter_ns.get(made.filter, 0) + span_ns

    def build(self) -> GroupSummary:
        standing = {name: getattr(self._latest, name) for name in Standing.__struct_fields__}
        standing["waves"] = None
        standing["arrival"] = self._arrival
        standing["flags"] = tuple(self._flags.values())
        standing["filter"] = max(self._filter_ns, key=self._filter_ns.__getitem__, default=None)
        no_data = "too few of the group's surface sensors have all three channels in the data"
        return GroupSummary(
            **standing,
            products={n: self._written[n] for n in PRODUCT_COMPONENTS if n in self._written},
            not_written={
                name: self._reasons.get(name, no_data)
                for name in PRODUCT_COMPONENTS
                if name not in self._written
            },
            spoiled_s=round(self._spoiled_ns / 1e9, 6),
            notes=self._notes(standing["filter"]),
        )

    def _add_flag(self, flag: Flag) -> None:
        """Once for each fault: a flag that spreads to more components replaces the earlier one."""
        for key, known in list(self._flags.items()):
            if key[:2] == (flag.code, flag.sensor):
                if set(flag.components) < set(known.components):
                    return
                if set(known.components) < set(flag.components):
                    del self._flags[key]
        self._flags[flag.code, flag.sensor, flag.components] = flag

    def _notes(self, filter_name: str | None) -> list[str]:
        notes = {
            "up, p and s are half the recorded motion, which is right only for vertical "
            "arrivals": filter_name == "taylor0",
            "the sensors lie on a line, so up, p and s take all waves to travel along it": (
                self._is_line and filter_name not in (None, "taylor0")
            ),
            "strain lacks its vertical component, which needs vp and vs": (
                self._written.get("strain") == PRODUCT_COMPONENTS["strain"][:3]
            ),
        }
        if len(self._filter_ns) > 1:
            notes["the filter changed during the run: see provenance.jsonl, or use --two-pass"] = (
                True
            )
        return [note for note, holds in notes.items() if holds]
