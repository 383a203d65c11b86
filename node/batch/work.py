"""A run of `process`: what it is asked to do, and where it keeps its unfinished parts."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...protocol.base.errors import InputError
from ...protocol.base.release import RELEASE
from ...protocol.site.schema import Site
from ..model import calibration_file, model_log
from ..model.options import Options
from ..output.product_files import PRODUCT_FILES
from ..output.run_record import path_text

UNFINISHED = ".unfinished"
"""Under the output: each group's part of the results, until all are done."""


@dataclass(frozen=True, eq=False)
class Work:
    """Raises `InputError` if its parts do not go together."""

    site: Site
    paths: tuple[Path, ...]
    options: Options
    out: Path
    block_s: float
    two_pass: bool = False
    model: Path | None = None
    """The folder of an earlier run, whose models are applied."""
    products: tuple[str, ...] = tuple(PRODUCT_FILES)

    def __post_init__(self) -> None:
        if self.model and self.two_pass:
            raise InputError("--model learns nothing: give it or --two-pass, not both")
        if self.model and self.options.calibration:
            raise InputError("--model holds a calibration: give it or --calibration, not both")

    @property
    def learns(self) -> bool:
        """Whether the products are made by the pass that learns, which cannot be cut in time."""
        return not (self.model or self.two_pass)

    def with_products(self, names: str) -> "Work":
        """That writes only these, given with commas between them."""
        chosen = tuple(name.strip() for name in names.split(",") if name.strip())
        require_products(chosen)
        return replace(self, products=tuple(name for name in PRODUCT_FILES if name in chosen))

    def absolute(self) -> "Work":
        """For workers, which have folders of their own."""
        calibration = self.options.calibration and self.options.calibration.absolute()
        return replace(
            self,
            paths=tuple(path.absolute() for path in self.paths),
            options=replace(self.options, calibration=calibration),
            out=self.out.absolute(),
            model=self.model and self.model.absolute(),
        )

    def applied_files(self) -> list[Path]:
        """The calibrations or models of an earlier run that the results depend on."""
        frozen = self.options.calibration, calibration_file.FILE_NAME
        return [
            folder / group.id / name
            for folder, name in (frozen, (self.model, model_log.FILE_NAME))
            for group in self.site.group
            if folder
        ]

    def recorded_options(self) -> dict[str, Any]:
        """Those that change the results, which --block, --jobs and --scheduler do not."""
        return {
            "filter": self.options.filter,
            "as_recorded": self.options.as_recorded,
            "calibration": self.options.calibration and path_text(self.options.calibration),
            "two_pass": self.two_pass,
            "model": self.model and path_text(self.model),
            "products": self.products,
        }

    def digest(self) -> str:
        """Names the job, so that only its own results are taken up again."""
        try:
            files = [
                (path, path.stat().st_size, path.stat().st_mtime_ns)
                for path in (*self.paths, *self.applied_files())
            ]
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename}: every worker needs the files under the same paths"
            ) from error
        job = RELEASE, self.site.model_dump_json(), files, self.options, self.two_pass
        return hashlib.sha256(repr((job, self.products)).encode()).hexdigest()

    def part(self, name: str) -> Path:
        """A place for something unfinished."""
        return self.out / UNFINISHED / name


def require_products(names: tuple[str, ...]) -> None:
    """Raise `InputError` unless there are names, and all are those of products."""
    unknown = [name for name in names if name not in PRODUCT_FILES]
    if unknown or not names:
        what = f"there is no product {unknown[0]!r:.40}" if unknown else "no product is named"
        raise InputError(f"{what}: choose among {', '.join(PRODUCT_FILES)}")
