"""Running a gather method: read, check, separate, and write with a picture."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.progress import Progress

from ..protocol.base.errors import InputError
from ..protocol.formats.gather_files import GatherFile, Reading, read_gather
from ..protocol.formats.segy_writer import require_writable, write_segy
from ..protocol.storage.folder import make_folder
from ..wavefield.arrays import Real
from ..wavefield.gathers.fk import aliasing_hz, line_direction, live_traces, usual_spacing_m
from ..wavefield.gathers.greens import (
    BuriedGeophone,
    FittedForce,
    ForceRecord,
    GreensFit,
    Load,
    Tractions,
    fit_greens,
)
from ..wavefield.gathers.modes import separate_modes
from ..wavefield.gathers.radon import Domain, Radon
from ..wavefield.gathers.vsp import separate_vsp
from ..wavefield.ground import Ground
from .gather_inputs import Known, require_geometry, require_match, require_one_place
from .gather_picture import draw_gathers
from .terminal import make_console

_MOST_ROLL_LEFT = 0.05  # ground roll can be twenty times the reflections
_LEVEL_SHARE = 0.02  # relief over the line's length, about a degree; more earns a warning

Results = dict[str, tuple[GatherFile, Real]]
"""By file name: whose headers it keeps, and its samples."""


class Job:
    """One gather command. It collects warnings as it goes, and prints them at the end."""

    def __init__(self, out: Path, reading: Reading, z_down: bool = False) -> None:
        self._out, self._reading, self._z_sign = out, reading, -1 if z_down else 1
        self._inputs: list[GatherFile] = []
        self._findings: list[str] = []
        self._remarks: list[str] = []

    def greens(
        self, x_path: Path, z_path: Path, ground: Ground, known: Known, fits_velocities: bool
    ) -> None:
        """Write up-x.sgy and up-z.sgy: the up-going field of a shot gather."""
        x, z = self._pair(x_path, z_path)
        require_geometry(x, x.receivers_m[:, :2], "group X")
        require_one_place(x, x.sources_m, "source")
        direction = self._direction(x, x.receivers_m[:, :2])
        along_m, source_m = x.receivers_m[:, :2] @ direction, float(x.sources_m[0] @ direction)
        load = self._load(x, known, source_m)
        if not along_m.min() <= source_m <= along_m.max() and not known.tractions:
            self._remarks.append("the source is beyond the line's end, so its force is not used")
        if np.ptp(x.receivers_m[:, 2]) > _LEVEL_SHARE * np.ptp(along_m):
            self._remarks.append("the ground is not level, but is taken to be")

        def separate() -> Results:
            arguments = x.samples, z.samples, along_m, 1 / x.interval_s, ground, load
            fit = fit_greens(*arguments, fits_velocities=fits_velocities)
            self._describe(fit, fits_velocities)
            return {"up-x": (x, fit.up[0]), "up-z": (z, self._z_sign * fit.up[1])}

        self._run("greens", {"x": x, "z": z}, along_m, "Receiver (m)", separate)

    def modes(
        self, x_path: Path, z_path: Path, ground: Ground, slope_deg: float, method: str
    ) -> None:
        """Write p.sgy and s.sgy: the incident P and SV of a common receiver gather."""
        if method not in ("fk", "taup"):
            raise InputError(f"there is no method {method!r:.20}: use fk or taup")
        x, z = self._pair(x_path, z_path)
        require_geometry(x, x.sources_m, "source X")
        require_one_place(x, x.receivers_m, "receiver")
        along_m = x.sources_m @ self._direction(x, x.sources_m)

        def separate() -> Results:
            p, s = separate_modes(
                x.samples,
                z.samples,
                along_m,
                1 / x.interval_s,
                ground,
                slope_deg,
                "taup" if method == "taup" else "fk",
            )
            return {"p": (z, p), "s": (x, s)}

        self._run("modes", {"z": z, "x": x}, along_m, "Source (m)", separate)

    def vsp(self, path: Path, method: str, keep: tuple[float, float] | None) -> None:
        """Write up.sgy and down.sgy, and kept.sgy for the apparent velocities in `keep`."""
        if method not in ("fxi", "taup"):
            raise InputError(f"there is no method {method!r:.20}: use fxi or taup")
        if keep and not keep[0] * keep[1] > 0:
            raise InputError("--keep needs two velocities of one sign, such as 1800 3500")
        file = self._read(path)
        depths_m = -file.receivers_m[:, 2]
        if not np.ptp(depths_m) and not isinstance(file.text, bytes):
            depths_m = np.abs(file.receivers_m[:, 0])
            self._remarks.append("RECEIVER_LOCATION is read as a depth")
        require_geometry(file, depths_m, "group elevation")
        if depths_m.max() <= 0 and np.all(np.diff(depths_m) < 0):
            self._remarks.append(
                "the elevations are positive and rise from trace to trace: "
                "if they are really depths, up and down are swapped"
            )

        def separate() -> Results:
            arguments = file.samples, depths_m, 1 / file.interval_s
            domain: Domain = "taup" if method == "taup" else "fxi"
            up, down = separate_vsp(*arguments, domain)
            results = {"up": (file, up), "down": (file, down)}
            if keep:
                radon, (low, high) = Radon(*arguments, domain), sorted(1 / one for one in keep)
                results["kept"] = (
                    file,
                    radon.gather((radon.slowness >= low) & (radon.slowness <= high)),
                )
            return results

        self._run("vsp", {"recorded": file}, depths_m, "Depth (m)", separate)

    def _describe(self, fit: GreensFit, is_fitted: bool) -> None:
        if is_fitted:
            self._findings.append(f"Fitted Vp {fit.ground.vp:.1f} and Vs {fit.ground.vs:.1f} m/s")
        if fit.source_width_m:
            self._findings.append(f"The source is about {fit.source_width_m:.2g} m wide")
        self._findings.append(f"{100 * fit.ground_roll_left:.3g} % of the ground roll is left")
        if fit.ground_roll_left > _MOST_ROLL_LEFT:
            remedy = (
                "Soil that stiffens with depth does this, and so does a reversed component. "
                "The product `steep` needs no half-space"
                if is_fitted
                else "Try --fit-velocities"
            )
            self._remarks.append(
                f"the half-space does not fit, so the result still holds ground roll. {remedy}"
            )

    def _read(self, path: Path, sign: int = 1) -> GatherFile:
        file = read_gather(path, self._reading)
        self._inputs.append(file)
        self._remarks += [f"{path}: {remark}" for remark in file.remarks]
        return replace(file, samples=sign * file.samples)

    def _pair(self, x_path: Path, z_path: Path) -> tuple[GatherFile, GatherFile]:
        x, z = self._read(x_path), self._read(z_path, self._z_sign)
        require_match(x, z)
        if x_path.resolve() == z_path.resolve():
            raise InputError(f"--x and --z are both {x_path}: give the two components")
        return x, z

    def _direction(self, file: GatherFile, places_m: Real) -> Real:
        try:
            return line_direction(places_m)
        except ValueError as error:
            raise InputError(f"{file.path}: {error}; correct its geometry") from error

    def _load(self, x: GatherFile, known: Known, source_m: float) -> Load:
        if known.tractions and known.density:
            files = self._read(known.tractions[0]), self._read(known.tractions[1], self._z_sign)
            for file in files:
                require_match(x, file)
            return Tractions(np.array([file.samples for file in files]), known.density)
        if not (path := known.force or known.buried):
            return FittedForce(source_m)
        require_match(x, file := self._read(path, self._z_sign), is_one_trace=True)
        if known.force and known.density:
            return ForceRecord(source_m, file.samples[0], known.density)
        if not known.depth_m:
            raise InputError("--buried needs its --depth")
        return BuriedGeophone(source_m, file.samples[0], known.depth_m)

    def _run(
        self,
        name: str,
        shown: dict[str, GatherFile],
        positions_m: Real,
        label: str,
        separate: Callable[[], Results],
    ) -> None:
        first = next(iter(shown.values()))
        require_writable(first.samples.shape[1], first.interval_s)
        console = make_console()
        with Progress(console=make_console(stderr=True)) as progress:
            task = progress.add_task("Separating", total=3)
            try:
                self._inspect(list(shown.values()), positions_m)
                results = separate()
            except ValueError as error:
                raise InputError(f"{first.path}: {error}") from error
            progress.update(task, advance=1, description="Writing")
            paths = {key: self._out / f"{key}.sgy" for key in results}
            if {p.resolve() for p in paths.values()} & {f.path.resolve() for f in self._inputs}:
                raise InputError("an input would be overwritten: give another --out")
            make_folder(self._out)
            for key, (file, samples) in results.items():
                write_segy(
                    paths[key], samples, file.interval_s, file.headers, file.text, file.binary
                )
            progress.update(task, advance=1, description="Drawing")
            panels = {key: file.samples for key, file in shown.items()}
            panels |= {key: samples for key, (_, samples) in results.items()}
            picture = self._out / f"{name}.png"
            draw_gathers(picture, panels, positions_m, label, first.delay_s, first.interval_s)
            progress.update(task, advance=1, description="Done")
        for finding in self._findings:
            console.print(finding, soft_wrap=True)
        for remark in self._remarks:
            console.print(f"Warning: {remark}", soft_wrap=True)
        console.print(f"Wrote {', '.join(map(str, [*paths.values(), picture]))}", soft_wrap=True)

    def _inspect(self, files: list[GatherFile], positions_m: Real) -> None:
        live = live_traces(*(file.samples for file in files))
        spacing_m = usual_spacing_m(positions_m[live])
        if not live.all():
            self._remarks.append(f"{(~live).sum()} dead traces are filled in from the others")
        found = [aliasing_hz(file.samples, positions_m, 1 / file.interval_s) for file in files]
        if lowest_hz := min(filter(None, found), default=None):
            self._remarks.append(
                f"spatial aliasing from about {lowest_hz:.3g} Hz: traces {spacing_m:.3g} m apart "
                "cannot show which way those waves go. Filter them out, or record more densely"
            )
