"""Coverage and loss by a search for each load: quicker than circles where the codes are many and the grid is coarse."""

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Reals
from labctl.rf.circles import power
from labctl.tuner.coverage.losses import LossMap, as_map
from labctl.tuner.coverage.raster import Raster
from labctl.tuner.coverage.region import Coverage
from labctl.tuner.coverage.request import Question, load_radius
from labctl.tuner.models.base import Model
from labctl.tuner.search.heap_kernel import ANY_MATCH, CODE, INCIDENT, KEY, LEAST_LOSS, WORST_MATCH


def _search(model: Model, question: Question, raster: Raster, criterion: int) -> Reals:
    """The top of each cell's heap. Every load is put to one index before the next is built, so none is kept."""
    loads, limit = raster.loads[raster.in_disc], twoport.reflection_limit(question.vswr) ** 2
    unmatched = np.full(4, np.inf)
    unmatched[KEY], unmatched[CODE] = WORST_MATCH, -1
    heaps = np.tile(unmatched, (len(loads), 1, 1))
    for index in model.indexes(question.frequency, question.generator):
        index.offer(loads, limit, criterion, heaps)
        if criterion == ANY_MATCH and (heaps[..., CODE] >= 0).all():
            break
    cells = np.tile(unmatched, (*raster.loads.shape, 1))
    cells[raster.in_disc] = heaps[:, 0]
    return cells


def searched_coverage(model: Model, frequency: float, vswr: float, load_vswr: float, resolution: int) -> Coverage:
    """What `coverage` gives."""
    question = Question.checked(model, frequency, vswr, twoport.Z0)
    codes = _search(model, question, Raster(load_radius(load_vswr), resolution), ANY_MATCH)[..., CODE]
    return Coverage(model, question.frequency, vswr, load_vswr, question.generator, codes >= 0)


def searched_map(model: Model, frequency: float, vswr: float, load_vswr: float, resolution: int) -> LossMap:
    """What `loss_map` gives."""
    question, raster = Question.checked(model, frequency, vswr, twoport.Z0), Raster(load_radius(load_vswr), resolution)
    best = _search(model, question, raster, LEAST_LOSS)
    loss_db = twoport.loss_db((1 - power(raster.loads)) / best[..., INCIDENT])
    return as_map(question, load_vswr, loss_db, best[..., CODE].astype(np.int64))
