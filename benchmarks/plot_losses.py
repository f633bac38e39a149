"""Draws the picture of the losses in docs/estimators.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from robust_pose_ros import LOSSES

x = np.linspace(1e-3, 6, 600)
figure = Figure(figsize=(10, 5.6), layout="constrained")
for row, convex in zip(figure.subplots(2, 3, sharex=True), (True, False), strict=True):
    for loss in (each for each in LOSSES.values() if each.convex == convex):
        for axes, curve in zip(row, (loss.rho, loss.psi, loss.weight), strict=True):
            axes.plot(x, curve(x), label=loss.name)
    for axes, title, top in zip(
        row, ("loss ρ", "influence ψ", "weight w"), (6, 2, 1.3), strict=True
    ):
        axes.set(
            title=f"{'Convex' if convex else 'Redescending'}: {title}", xlim=(0, 6), ylim=(0, top)
        )
        axes.grid(alpha=0.3)
    row[2].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
figure.supxlabel("residual, in σ")
figure.savefig(Path(__file__).parent.parent / "docs/images/losses.png", dpi=90)
