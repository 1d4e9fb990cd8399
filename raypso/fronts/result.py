"""A front as users get it."""

from typing import Any

import numpy as np

from raypso.config.settings import Settings
from raypso.events import FRONT_HISTORY, Front
from raypso.objectives.space import Space


def no_front(settings: Settings) -> Front:
    count = len(settings.signs)
    tables = np.empty((0, settings.dimensions)), np.empty((0, count))
    history = np.empty((0, len(FRONT_HISTORY)))
    return Front(np.arange(0), *tables, [], None, 0, 0.0, np.full(count, np.nan), history)


def front_fields(front: Front, settings: Settings) -> dict[str, Any]:
    """What replaces, or adds to, the fields of a result with one objective."""
    names = list(settings.objectives or ())
    fields = {
        "fun": front.objectives,
        "x": front.values,
        "objectives": names,
        "ids": front.ids,
        "ends": dict(zip(names, front.ends, strict=False)),
        "knee": front.knee,
        "front_size": front.size,
        "hypervolume": front.hypervolume,
        "reference": front.reference,
    }
    if settings.parameters:
        fields["parameters"] = Space(settings).columns_by_name(front.values)
    return fields
