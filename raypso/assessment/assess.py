"""Put together what is known of a fit's best point."""

from typing import Any

import numpy as np

from raypso.assessment import goodness
from raypso.assessment.uncertainty import Uncertainty
from raypso.calibration.loss import Loss
from raypso.events import Assessed
from raypso.strategies.least_squares.strategy import Sensitivity
from raypso.strategies.repeatable import one_blas_thread
from raypso.swarm.worker import Worker
from raypso.trials import Results


def assess(worker: Worker, best: Results, near: Sensitivity | None) -> Assessed:
    assert worker.observations and best.residuals is not None
    residuals, loss = best.residuals[0], Loss(worker.settings.loss, worker.settings.loss_scale)
    fitted = goodness.by_series(residuals, worker.observations.series_for(len(residuals)))
    uncertainty = Uncertainty(worker.space, best.positions[0])
    with one_blas_thread(), np.errstate(all="ignore"):
        figures = {one.series.name: one.statistics() for one in fitted}
        idle = sum(figures[one.series.name]["count"] for one in goodness.echoes(fitted))
        uncertainty.estimate(near, residuals, len(residuals) - idle, best.excess[0], loss)
        fields: dict[str, Any] = {"series": figures} | uncertainty.fields()
        fields["warnings"] += [*goodness.remarks(fitted, figures, loss), *worker.observations.notes]
    return Assessed(best.fitness.item(), fields, np.concatenate([one.residuals for one in fitted]))
