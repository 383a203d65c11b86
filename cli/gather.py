"""The `gradnode gather` commands and their arguments."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Separate a whole line or well: SEG-Y or SEG-2 in, SEG-Y out.", no_args_is_help=True
)

Out = Annotated[Path, Option(help="Folder for the SEG-Y files and the picture.")]
InLine = Annotated[Path, Option("--x", help="The in-line component, positive towards +X.")]
Vertical = Annotated[Path, Option("--z", help="The vertical component.")]
Velocity = Annotated[float | None, Option(min=10, max=20_000, help="Near the surface, in m/s.")]
Velocities = Annotated[
    Path | None, Option(metavar="SUMMARY", help="Take the groups' median from a summary.json.")
]
ZDown = Annotated[bool, Option("--z-down", help="Z is positive downward, in and out.")]
Feet = Annotated[bool, Option("--feet", help="Lengths in the headers are in feet.")]
Ieee = Annotated[bool, Option("--ieee", help="Floats are IEEE, though the header says IBM.")]
OneTrace = Annotated[Path | None, Option(metavar="FILE", help="One trace, sampled as the gather.")]


@app.command()
def greens(
    x: InLine,
    z: Vertical,
    out: Out,
    vp: Velocity = None,
    vs: Velocity = None,
    velocities: Velocities = None,
    force: OneTrace = None,
    buried: OneTrace = None,
    tractions: Annotated[
        tuple[Path, Path] | None, Option(metavar="TX TZ", help="Measured at every receiver, in Pa.")
    ] = None,
    density: Annotated[
        float | None, Option(min=1, help="kg/m3, for --force or --tractions.")
    ] = None,
    depth: Annotated[float | None, Option(min=0.01, help="Metres, for --buried.")] = None,
    fit_velocities: Annotated[
        bool, Option("--fit-velocities", help="Refine Vp and Vs on the gather's own ground roll.")
    ] = False,
    z_down: ZDown = False,
    feet: Feet = False,
    ieee: Ieee = False,
) -> None:
    """Remove ground roll, direct waves and ghosts from a shot gather.

    The source's force is fitted, unless it comes from a --force record (N/m), a geophone --buried
    under the source, or measured --tractions.
    """
    from ..protocol.formats.gather_files import Reading
    from .gather_inputs import Known, choose_ground
    from .gather_jobs import Job

    job = Job(out, Reading(feet, ieee), z_down)
    ground = choose_ground(vp, vs, velocities)
    job.greens(x, z, ground, Known(force, buried, tractions, density, depth), fit_velocities)


@app.command()
def modes(
    x: InLine,
    z: Vertical,
    out: Out,
    vp: Velocity = None,
    vs: Velocity = None,
    velocities: Velocities = None,
    slope: Annotated[float, Option(min=-60, max=60, help="Degrees, rising towards +X.")] = 0,
    method: Annotated[str, Option(metavar="fk|taup", help="taup suits uneven sources.")] = "fk",
    z_down: ZDown = False,
    feet: Feet = False,
    ieee: Ieee = False,
) -> None:
    """Split a common receiver gather into P and SV."""
    from ..protocol.formats.gather_files import Reading
    from .gather_inputs import choose_ground
    from .gather_jobs import Job

    Job(out, Reading(feet, ieee), z_down).modes(
        x, z, choose_ground(vp, vs, velocities), slope, method
    )


@app.command()
def vsp(
    file: Annotated[Path, Argument(metavar="IN", help="One component of a VSP.")],
    out: Out,
    method: Annotated[str, Option(metavar="fxi|taup")] = "fxi",
    keep: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Also write these apparent velocities; down is positive."),
    ] = None,
    feet: Feet = False,
    ieee: Ieee = False,
) -> None:
    """Split a VSP into up-going and down-going waves."""
    from ..protocol.formats.gather_files import Reading
    from .gather_jobs import Job

    Job(out, Reading(feet, ieee)).vsp(file, method, keep)
