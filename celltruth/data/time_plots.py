"""The columns of a run or a log over time."""

from typing import Any

from celltruth.core.errors import InputError
from celltruth.core.units import ZERO_CELSIUS

_LABELS = {
    "voltage": "Voltage / V",
    "current": "Current / A",
    "soc": "SOC",
    "temperature": "Temperature / °C",
}
_LABELS |= {"ambient": "Ambient / °C", "counter": "Counter / Ah"}


def plot_columns(run: Any, names: tuple[str, ...]) -> Any:
    import matplotlib.pyplot as plt

    if wrong := [name for name in names if run[name].shape != run["time"].shape]:
        raise InputError(
            f"{wrong[0]} has no single value for each row, so it cannot be plotted over time."
        )
    time = run["time"] - run["time"][0]
    unit, seconds = (
        ("h", 3600) if time[-1] > 3 * 3600 else ("min", 60) if time[-1] > 600 else ("s", 1)
    )
    figure, axes = plt.subplots(len(names), sharex=True, squeeze=False, layout="constrained")
    figure.set_size_inches(8, 1 + 1.6 * len(names))
    for axis, name in zip(axes[:, 0], names, strict=True):
        values = run[name] - ZERO_CELSIUS if name in ("temperature", "ambient") else run[name]
        axis.plot(
            time / seconds,
            values,
            linewidth=1,
            drawstyle="steps-pre" if name == "current" else "default",
        )
        axis.set_ylabel(_LABELS.get(name, name.replace("_", "\n")))
        axis.grid(alpha=0.3)
    axes[-1, 0].set_xlabel(f"Time / {unit}")
    return figure
