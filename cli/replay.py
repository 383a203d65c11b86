"""`gradnode replay`: `up`, on a site file whose one source is the files."""

import hashlib
import math
import sys
from pathlib import Path

from ..node.batch.job import open_files
from ..node.model.options import Options
from ..protocol.base.errors import InputError
from ..protocol.site.schema import FileSource, Site
from ..protocol.site.site_file import read_site, site_text
from ..protocol.storage.folder import exclusive, replace_file
from ..protocol.storage.recording import recordings_among
from .up import free_addresses, supervise


def run_replay(
    site_path: Path,
    paths: list[Path],
    data_dir: Path,
    speed: str,
    options: Options,
) -> None:
    """Play until stopped. The same job resumes in its data folder, and any other is refused."""
    site = read_site(site_path)
    if recordings := recordings_among(paths):
        paths = recordings
        if any(path.is_relative_to(data_dir.resolve()) for path in paths):
            raise InputError(f"{data_dir} holds the recording itself: give a new --data-dir")
    else:
        for warning in open_files(site, paths, options)[1]:
            print(f"gradnode: {warning}", file=sys.stderr)
    source = FileSource(
        id="replay",
        kind="files",
        paths=tuple(str(path.resolve()) for path in paths),
        speed="max" if speed.lower() == "max" else _positive_speed(speed),
        serve=free_addresses(1)[0],
    )
    groups = tuple(group.model_copy(update={"sources": None}) for group in site.group)
    played_path = data_dir / "replay.toml"
    with exclusive(played_path, "a replay"):
        heading = _replay_heading(site, paths, options)
        is_same_job = played_path.exists() and played_path.read_bytes().startswith(heading)
        if not is_same_job and any((data_dir / n).exists() for n in ("recordings", "products")):
            raise InputError(f"{data_dir} holds the data of another run: give a new --data-dir")
        played = site.model_copy(update={"source": (source,), "group": groups})
        replace_file(played_path, heading + site_text(played).encode())
        supervise(played_path, data_dir, options)


def _positive_speed(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--speed {text!r:.40} must be a number above zero, or max")


def _replay_heading(site: Site, paths: list[Path], options: Options) -> bytes:
    """Names the job, so that the same one may go on in its folder and no other may."""
    files = [(str(p.resolve()), p.stat().st_size, p.stat().st_mtime_ns) for p in paths]
    job = repr((site.model_dump(exclude={"hub"}), files, options)).encode()
    return f"# Written by `gradnode replay` for job {hashlib.sha256(job).hexdigest()}\n".encode()
