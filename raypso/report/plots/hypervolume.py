"""How the last front grew, against the evaluations spent."""

from raypso.report.plots import Subject, canvas
from raypso.report.plots.front import with_fronts


def draw(subject: Subject) -> canvas.Drawing:
    record = with_fronts(subject, "hypervolume")[-1]
    assert record.front
    evaluations, sizes, volumes = canvas.drawable(record.front.history).T
    figure = canvas.new_figure(7, 5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    upper.plot(evaluations, volumes, ".-")
    upper.set(ylabel="hypervolume", title=f"Growth of the front: {canvas.caption(record)}")
    lower.plot(evaluations, sizes, ".-")
    lower.set(xlabel="evaluations", ylabel="points on the front")
    for axis in lower.xaxis, lower.yaxis:
        canvas.whole_ticks(axis)
    return canvas.Drawing(figure)
