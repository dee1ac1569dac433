"""A two-port's loss circle, and the equivalent circuit that it gives."""

import numpy as np
from matplotlib.figure import Figure

from labctl.report.charts import BLUE, GREY, ORANGE, RED, smith_chart
from labctl.report.sketch import Sketch
from labctl.rf import twoport
from labctl.rf.circles import LossCircle
from labctl.rf.units import format_frequency, format_quantity

_LEVELS = (1, 2, 5, 10, 20, 50)


def _ohms(value: float) -> str:
    return format_quantity(round(value, 6), "ohm") if np.isfinite(value) else "none"


def _circuit(rs: float, rp: float, x0: float) -> Sketch:
    sketch, top = Sketch(), 2j
    for start, name, value in ((0, "Rs", rs), (2.2, "X0", x0)):
        sketch.part(start + top, start + 2.2 + top, "impedance")
        sketch.text(start + 1.1 + top + 0.65j, f"{name}\n{_ohms(value)}")
    sketch.part(4.8 + top, 4.8, "impedance")
    sketch.text(5.15 + top / 2, f"Rp\n{_ohms(rp)}", "left")
    sketch.wire(4.4 + top, 11 + top)
    sketch.wire(0, 11)
    sketch.box(8.8 + top / 2, 2.6 + 2.6j)
    sketch.text(8.8 + top / 2, "Lossless\ntwo-port")
    for at in (4.8, 4.8 + top):
        sketch.dot(at)
    for at in (0, top, 11, 11 + top):
        sketch.dot(at, "white")
    sketch.text(top / 2, "Input")
    sketch.text(11 + top / 2, "Load")
    return sketch


def loss_circle_figure(circle: LossCircle, frequency: float, seen: complex | None) -> Figure:
    rs, rp, x0 = float(circle.rs), float(circle.rp), float(circle.x0)
    sketch = _circuit(rs, rp, x0)
    width, height = sketch.inches
    figure = Figure((width, height + 4.6))
    figure.suptitle(f"Loss circle at {format_frequency(frequency)}")
    rows = figure.add_gridspec(2, 1, height_ratios=(height, 4.3))
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    sketch.draw(above)
    plane, smith = below.subplots(1, 2)
    # The rim is Rs + jX0 in series with Rp, across which lies any reactance.
    across = 1j * twoport.Z0 * np.sinh(np.linspace(-24, 24, 4001))
    rim = rs + 1j * x0 + across / (1 + across / rp)
    plane.plot(rim.real, rim.imag, color=BLUE)
    if np.isfinite(rp):
        plane.plot([rs, rs + rp], [x0, x0], "o--", color=GREY, linewidth=1, markersize=4)
        plane.annotate("Rs + jX0", (rs, x0), (6, 6), textcoords="offset points", fontsize=9)
        plane.annotate("Rs + Rp + jX0", (rs + rp, x0), (-6, 6), textcoords="offset points", ha="right", fontsize=9)
        plane.set_aspect("equal")
    else:
        plane.set(xlim=(0, 2 * twoport.Z0 + 2 * rs), ylim=(-twoport.Z0, twoport.Z0))
    plane.set(xlabel="Input resistance, ohm", ylabel="Input reactance, ohm")
    plane.locator_params(nbins=5)
    smith_chart(smith)
    gamma = twoport.reflection(rim)
    smith.plot(gamma.real, gamma.imag, color=BLUE, label="loss circle")
    x, y = np.meshgrid(*[np.linspace(-1, 1, 300)] * 2)
    percent = np.ma.masked_where(np.hypot(x, y) >= 1, 100 * circle.burnt(twoport.impedance(x + 1j * y)))
    if levels := [level for level in _LEVELS if percent.min() < level < percent.max()]:
        smith.clabel(smith.contour(x, y, percent, levels, colors=ORANGE, linewidths=0.9), fmt="%g %%", fontsize=8)
        smith.plot([], [], color=ORANGE, linewidth=0.9, label="power dissipated")
    if seen is not None:
        at = twoport.reflection(seen)
        smith.plot(at.real, at.imag, "o", color=RED, label="with the load")
    smith.text(0, -1.22, "Input impedance", ha="center", fontsize=9, color=GREY)
    smith.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=9)
    return figure
