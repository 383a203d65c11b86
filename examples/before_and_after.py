"""Draw each group's vertical motion before and after separation, and print the reduction.

    python examples/before_and_after.py DIR FIGURE.png FROM_S UNTIL_S

DIR is the --out of `gradnode process`. It needs matplotlib and ObsPy.
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import obspy

PRODUCTS = ("total", "up", "p", "s")


def main(folder: Path, figure_path: str, from_s: float, until_s: float) -> None:
    groups = json.loads((folder / "summary.json").read_text())["groups"]
    size = 9, 1.3 * len(groups) + 0.6
    figure, axes = plt.subplots(
        len(groups), squeeze=False, sharex=True, figsize=size, layout="constrained"
    )
    for name, (panel,) in zip(groups, axes, strict=True):
        streams = {
            one: obspy.read(folder / name / f"{one}.mseed").merge(fill_value=0) for one in PRODUCTS
        }
        sizes = {one: np.linalg.norm([trace.data for trace in streams[one]]) for one in PRODUCTS}
        before, after = (streams[one].select(component="Z")[0] for one in ("total", "up"))
        print(
            f"{name}: against taylor0,",
            f"up {20 * np.log10(2 * sizes['up'] / sizes['total']):+.1f} dB",
            f"and its Z {20 * np.log10(2 * after.data.std() / before.data.std()):+.1f} dB;",
            *(f"{one}/total {sizes[one] / sizes['total']:.2f}" for one in PRODUCTS[1:]),
        )
        shown = (before.times() >= from_s) & (before.times() <= until_s)
        panel.plot(
            before.times()[shown], before.data[shown] / 2, "0.6", label="half the recorded Z"
        )
        panel.plot(after.times()[shown], after.data[shown], label="Z of up")
        panel.set(ylabel=name, yticks=[])
    axes[0, 0].legend(loc="upper right")
    axes[-1, 0].set_xlabel("Time (s)")
    figure.savefig(figure_path, dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2], float(sys.argv[3]), float(sys.argv[4]))
