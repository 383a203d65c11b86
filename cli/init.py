"""`gradnode init`: a first site file."""

import math
from pathlib import Path

from ..protocol.base.errors import InputError
from ..protocol.base.tables import read_file
from ..protocol.site.plans import LAYOUTS, Plan, surveyed_groups
from ..protocol.site.site_file import site_text, validate_site
from ..protocol.storage.folder import make_folder

_ADVICE = """\
# Axes are east, north and up, in metres. Correct `channels` and the source, and give each
# sensor's `gain` in counts per m/s. `gradnode simulate` plays the source for a rehearsal.
"""


def run_init(
    start: str,
    out: Path,
    layout: str | None,
    *,
    count: int,
    interval_m: float,
    spacing_m: float,
    depth_m: float,
    band_hz: tuple[float, float],
) -> None:
    """`start` is a layout's name or a surveyor's CSV. An existing `out` is never replaced."""
    if out.exists():
        raise InputError(f"{out} exists: remove it first, or give another --out")
    if not math.isfinite(interval_m + spacing_m + depth_m):
        raise InputError("--interval, --spacing and --depth must be numbers")
    is_layout = start.lower() in LAYOUTS
    layout = start.lower() if is_layout else layout and layout.lower()
    if (layout and layout not in LAYOUTS) or not (is_layout or Path(start).exists()):
        raise InputError(
            f"{layout or start!r} is neither a layout nor a file: "
            f"name one of {', '.join(LAYOUTS)}, or a surveyor's CSV"
        )
    plan = Plan(layout, spacing_m, depth_m) if layout else None
    if plan and is_layout:
        groups = plan.line_of_groups(count, interval_m)
    else:
        groups = surveyed_groups(read_file(Path(start)), start, plan)
    source = {"id": "rack", "kind": "zmq", "bind": "tcp://127.0.0.1:8760"}
    name = "new site" if is_layout else Path(start).stem[:80]
    table = {"version": 1, "name": name, "band": band_hz, "source": [source], "group": groups}
    site = validate_site(table, start)
    make_folder(out.parent)
    out.write_text(_ADVICE + site_text(site), encoding="utf-8")
    sensors = [sensor for group in site.group for sensor in group.sensor]
    widest = max(site.group, key=lambda g: max(math.hypot(*s.offset) for s in g.sensor))
    reach_m = max(math.hypot(*sensor.offset) for sensor in widest.sensor)
    print(f"Wrote {out}. Groups: {len(site.group)}. Sensors: {len(sensors)}.")
    print(f"The widest group, {widest.id}, reaches {reach_m:.3g} m from its centre.")
    print(f"Correct the channels and the source, then run: gradnode check {out}")
