"""The picture of peers.py: held-out loss against time, with a panel for each survey."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "pytrace": {"color": "#0072B2", "marker": "o", "markersize": 11, "zorder": 4},
    "pytrace, 2 factors": {"color": "#56B4E9", "marker": "o", "markersize": 11, "zorder": 3},
    "random forest": {"color": "#009E73", "marker": "^", "markersize": 11},
    "Hmsc": {"color": "#D55E00", "marker": "s", "markersize": 10},
    "glmmTMB": {"color": "#B0538A", "marker": "D", "markersize": 9},
}
GREY = "#555555"
TICKS = {0.01: "0.01 s", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h"}
ANOTHER_RUN = "another run: "
FOOTNOTE = (
    "* From other runs on the same survey. sjSDM was not tuned, and its loss is the mean of four folds."
)


def draw_losses(axes, rows):
    for row in rows.itertuples():
        point = (row.cpu_seconds, row.log_loss)
        axes.plot(*point, markeredgecolor="white", **STYLES[row.method])
        if row.note:
            axes.annotate(
                row.note, point, (0, 8), textcoords="offset points", ha="center", size=8, color=GREY
            )
    low, high = rows["log_loss"].agg(["min", "max"])
    # At least 1.5% of the loss, so that a trifling difference does not look large.
    margin = max(0.2 * (high - low), 0.015 * low)
    axes.set_ylim(low - margin, high + margin)


def draw_others(strip, rows):
    """A line for each run with no loss on these cells. An arrow marks the time at which a run was stopped."""
    for line, row in enumerate(rows.fillna({"log_loss": 0, "cpu_seconds": strip.get_xlim()[1]}).itertuples()):
        note = row.note.removeprefix(ANOTHER_RUN)
        is_ours = note == row.note
        colour = STYLES[row.method]["color"] if is_ours else GREY
        if row.log_loss or note.startswith("not finished"):
            marker = "o" if row.log_loss else ">"
            strip.plot(
                row.cpu_seconds, line, marker, color=colour, markerfacecolor=colour if is_ours else "white"
            )
        outcome = f"loss {row.log_loss:g}" if row.log_loss else note.replace("minutes", "min")
        strip.annotate(
            f"{row.method}{'' if is_ours else '*'}: {outcome}",
            (row.cpu_seconds, line),
            (-7, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            size=9,
            color=colour,
        )


def set_axes(strip, axes, seconds, lines):
    axes.set_xscale("log")
    axes.set_xticks(list(TICKS), list(TICKS.values()))
    axes.set_xlim(min(*seconds / 3, 0.03), max(*seconds * 1.8, 10))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.grid(color="#e8e8e8")
    axes.spines[:].set_color("#bbbbbb")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(length=0, pad=5, labelcolor="#333333")
    strip.set(ylim=(lines - 0.3, -0.7), yticks=[], facecolor="#f4f4f4")
    strip.tick_params(which="both", length=0)
    strip.spines[:].set_visible(False)


def draw(results, path):
    is_other = results["note"].fillna("").str.startswith(ANOTHER_RUN)
    results = results.fillna({"note": ""}).assign(has_loss=results["log_loss"].notna() & ~is_other)
    surveys = results.groupby("survey", sort=False)
    lines = max((surveys.size() - surveys["has_loss"].sum()).max(), 1)
    figure = Figure((max(3.9 * len(surveys), 7), 4.7), dpi=130, layout="constrained")
    panels = figure.subplots(2, len(surveys), sharex=True, squeeze=False, height_ratios=[lines + 0.4, 13])
    for (name, rows), (strip, axes) in zip(surveys, panels.T, strict=True):
        set_axes(strip, axes, results["cpu_seconds"].fillna(1), lines)
        strip.set_title(name, loc="left", weight="bold")
        axes.set_xlabel("Time to fit, on one core")
        if rows["has_loss"].any():
            draw_losses(axes, rows[rows["has_loss"]])
        draw_others(strip, rows[~rows["has_loss"]])
    panels[1, 0].set_ylabel("Held-out log loss (lower is better)")
    drawn = [method for method in STYLES if method in set(results["method"][results["has_loss"]])]
    handles = [Line2D([], [], linestyle="", markeredgecolor="white", **STYLES[method]) for method in drawn]
    if handles:
        figure.legend(
            handles, drawn, loc="outside upper center", ncols=5, frameon=False, fontsize=11, handletextpad=0
        )
    if is_other.any():
        figure.supxlabel(FOOTNOTE, x=0.01, ha="left", size=9, color=GREY)
    figure.savefig(path)
