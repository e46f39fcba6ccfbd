"""The picture of peers.py: held-out loss against time, with a panel for each survey."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = {"pytrace": "#0072B2", "random forest": "#009E73", "Hmsc": "#D55E00", "glmmTMB": "#CC79A7"}
GREY = "#666666"
TICKS = {0.01: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h"}
LABEL_PLACES = [(0, 8, "center", "bottom"), (0, -8, "center", "top"), (8, 0, "left", "center")]
LABEL_PLACES += [(-8, 0, "right", "center"), (0, 20, "center", "bottom"), (0, -20, "center", "top")]
"""Offsets in points and alignments, in order of preference."""


def style_of(row):
    """Hollow for a figure from another run."""
    colour = COLOURS.get(row.method.split(",")[0], GREY)
    return {"color": colour, "markerfacecolor": "white" if row.note.startswith("another run") else colour}


def put_label(axes, text, point, colour, taken):
    """In the first place that is inside the panel and clear of the boxes taken."""
    weight = "bold" if text.startswith("pytrace") else "normal"
    for right, up, across, along in LABEL_PLACES:
        label = axes.annotate(
            text,
            point,
            (right, up),
            textcoords="offset points",
            ha=across,
            va=along,
            color=colour,
            weight=weight,
        )
        box = label.get_window_extent()
        is_inside = all(axes.bbox.contains(*corner) for corner in box.corners())
        if (is_inside and not box.count_overlaps(taken)) or (right, up, across, along) == LABEL_PLACES[-1]:
            taken.append(box)
            return
        label.remove()


def draw_finished(axes, rows):
    low, high = rows["log_loss"].agg(["min", "max"])
    # At least 2% of the loss, so that a trifling difference does not look large.
    margin = max(0.22 * (high - low), 0.02 * low)
    axes.set_ylim(low - margin, high + margin)
    taken = []
    for row in rows.itertuples():
        (dot,) = axes.plot(row.cpu_seconds, row.log_loss, "o", markersize=8, **style_of(row))
        taken.append(dot.get_window_extent())
    for row in rows.itertuples():
        text = row.method + ("\n(not converged)" if row.note == "not converged" else "")
        put_label(axes, text, (row.cpu_seconds, row.log_loss), style_of(row)["color"], taken)


def draw_unfinished(axes, rows):
    """A line each, with an arrow from the time at which the run was stopped."""
    axes.set_ylim(max(len(rows), 2) - 0.4, -0.6)
    for line, row in enumerate(rows.itertuples()):
        style = style_of(row)
        text = f"{row.method}: {row.note.removeprefix('another run: ')}"
        if np.isnan(row.cpu_seconds):
            axes.text(
                0.98,
                line,
                text,
                transform=axes.get_yaxis_transform(),
                ha="right",
                va="center",
                color=style["color"],
            )
            continue
        axes.plot(row.cpu_seconds, line, ">", markersize=8, **style)
        point = (row.cpu_seconds, line)
        axes.annotate(
            text, point, (-8, 0), textcoords="offset points", ha="right", va="center", color=style["color"]
        )


def draw(results, path):
    surveys = results.groupby("survey", sort=False)
    figure = Figure((max(3.9 * len(surveys), 7), 4.4), dpi=130)
    panels = figure.subplots(2, len(surveys), sharex=True, squeeze=False, height_ratios=[1, 6])
    figure.subplots_adjust(
        left=0.9 / figure.get_figwidth(), right=0.99, bottom=0.21, top=0.92, hspace=0.03, wspace=0.2
    )
    seconds = [*results["cpu_seconds"].dropna(), 1]
    for (name, rows), (strip, axes) in zip(surveys, panels.T, strict=True):
        axes.set_xscale("log")
        axes.set_xticks(list(TICKS), list(TICKS.values()))
        axes.set_xlim(min(seconds) / 4, max(seconds) * 2)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.grid(color="#ebebeb")
        axes.spines[:].set_color("#bbbbbb")
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(length=0, pad=5, labelcolor="#333333")
        strip.set_title(name, loc="left", weight="bold")
        strip.set_axis_off()
        is_finished = rows["log_loss"].notna()
        if is_finished.any():
            draw_finished(axes, rows[is_finished])
        draw_unfinished(strip, rows[~is_finished])
    panels[1, 0].set_ylabel("Held-out log loss (lower is better)")
    figure.supxlabel("Time to fit, on one core (log scale)", y=0.09, fontsize="medium")
    key = {"Measured in one script": ("o", GREY), "Stopped at its time limit": (">", GREY)}
    if results["note"].str.startswith("another run").any():
        key["From another run: sjSDM is untuned, and its loss is the mean of four folds"] = ("o", "white")
    handles = [
        Line2D([], [], ls="", marker=shape, color=GREY, mfc=face, ms=7) for shape, face in key.values()
    ]
    figure.legend(
        handles, key, loc="lower center", ncols=3, frameon=False, labelcolor=GREY, handletextpad=0.1
    )
    figure.savefig(path)
