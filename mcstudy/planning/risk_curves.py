"""Balci and Sargent's Figures 3 and 4: risk against cost, and the operating characteristic."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcstudy.errors import InputError
from mcstudy.figures import style
from mcstudy.planning.schedules import Curve, amount, tolerance_text

_MOST_CURVES = 12
_WIDE = 100  # an axis turns logarithmic where its marks are this many times apart


@style.own_settings()
def risk_figure(curves: Sequence[Curve]) -> Figure:
    """Filled marks are the schedule's rows at the corner; faint lines and hollow marks the worst case."""
    if len(curves) > _MOST_CURVES:
        raise InputError(
            f"a figure holds {_MOST_CURVES} curves, and this plan has {len(curves)}. "
            "Give fewer alphas, tolerances or costs."
        )
    first = curves[0].rows[0]
    priced, several = first.cost is not None, len(first.tolerance) > 1
    labels = _labels(curves)
    columns = 4 if max(map(len, labels)) < 24 else 2
    figure = style.new_figure(8.0, 3.4 + 0.2 * (len(curves) // columns))
    left, right = figure.subplots(1, 2)
    effort = "cost" if priced else "pairs, n"
    style.dress(left, title=f"Risk against {'cost' if priced else 'size'}", x=effort, y="user's risk")
    style.dress(right, title="Operating characteristic", x="noncentrality, λ", y="probability of accepting")
    handles = []
    for index, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        look, last = style.look(index), curve.rows[-1]
        line, mark = look | {"marker": ""}, look | {"linestyle": "", "clip_on": False}
        efforts = [row.cost if priced else row.n for row in curve.rows]
        left.plot(curve.effort, curve.risk, **line)
        left.plot(efforts, [row.risk for row in curve.rows], **mark)
        right.plot(curve.noncentrality, curve.acceptance, **line)
        right.plot([last.noncentrality], [last.risk], **mark)
        if several:
            hollow = mark | {"markerfacecolor": "white"}
            left.plot(curve.effort, curve.worst_risk, alpha=0.4, **line)
            left.plot(efforts, [row.worst_risk for row in curve.rows], **hollow)
            right.plot([last.worst_noncentrality], [last.worst_risk], **hollow)
        handles.append(Line2D([], [], label=label, **look))
    if several:
        handles.append(
            Line2D([], [], color=style.MUTED, marker="o", ms=4, mfc="w", ls="", label="worst case")
        )
    if max(curve.effort[-1] for curve in curves) > _WIDE * min(curve.effort[0] for curve in curves):
        left.set_xscale("log")
    elif not priced:
        left.xaxis.get_major_locator().set_params(integer=True)
    if curves[0].noncentrality[-1] > _WIDE:
        right.set_xscale("asinh")
        right.set_xticks([tick for tick in right.get_xticks() if tick == 0 or tick >= 1])
    left.set_ylim(0, 1)
    right.set(xlim=(0, curves[0].noncentrality[-1]), ylim=(0, 1))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=style.SMALL
    )
    return figure


def _labels(curves: Sequence[Curve]) -> list[str]:
    """Alpha, the n of the operating characteristic, and whatever else tells the curves apart."""
    rows = [curve.rows[-1] for curve in curves]
    tolerances = len({row.tolerance for row in rows}) > 1
    costs = len({(row.fixed_cost, row.pair_cost) for row in rows}) > 1
    labels = []
    for row in rows:
        parts = [f"α = {row.alpha:g}", f"n = {row.n:,}"]
        if tolerances:
            parts.append(f"tolerance {tolerance_text(row.tolerance)}")
        if costs:
            parts.append(f"cost {amount(row.fixed_cost or 0)} + {amount(row.pair_cost or 0)} n")
        labels.append(", ".join(parts))
    return labels
