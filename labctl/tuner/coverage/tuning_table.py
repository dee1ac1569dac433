"""Tables by which a tuner's own controller can choose a code."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.circles import matchable_loads
from labctl.rf.units import format_frequency
from labctl.tuner.coverage.losses import BestCodes, LossKind, loss_weights
from labctl.tuner.coverage.raster import Circles, Raster
from labctl.tuner.coverage.request import LOSS_RESOLUTION, Question, check_work
from labctl.tuner.models.base import Model
from labctl.tuner.readings import Progress
from labctl.tuner.search.match import Criterion

Columns: TypeAlias = dict[str, NDArray[Any]]

MAX_CIRCLES = 1 << 21

# Below this a code is an open or a short, and its circle a point.
_LEAST_TRANSMISSION = 1e-9


def antenna_columns(
    model: Model,
    loads: Sequence[tuple[float, complex]],
    vswr: float,
    generator: complex | str,
    criterion: Criterion,
    max_loss: float | str | None,
    progress: Progress | None,
) -> Columns:
    """The best code for each frequency and impedance."""
    check_work(len(loads) * model.index_size, "ask for fewer frequencies, for example with --band and --points")
    found = []
    for hertz, load in loads:
        found.append(model.match(hertz, load, vswr, generator=generator, criterion=criterion, max_loss=max_loss))
        if progress:
            progress(len(found), len(loads))
    return {
        "frequency_hz": np.array([best.frequency for best in found]),
        **{key: np.array([getattr(best, key) for best in found]) for key in ("code", "matched", "vswr", "loss_db")},
        "load_r_ohm": np.array([best.load.real for best in found]),
        "load_x_ohm": np.array([best.load.imag for best in found]),
    }


def circle_columns(
    questions: Sequence[Question], disc: float, kind: LossKind, thin: int | None, progress: Progress | None
) -> Columns:
    """Every code whose circle reaches the disc of loads; with `thin`, those that are best somewhere on a grid."""
    advice = "ask for fewer frequencies" + (", or thin on a coarser grid" if (thin or 0) > LOSS_RESOLUTION else "")
    check_work(sum(question.count for question in questions), advice, thin or LOSS_RESOLUTION)
    tables: list[Columns] = []
    room = MAX_CIRCLES
    for question in questions:
        tables.append(_circles(question, disc, kind, thin, room))
        if not (count := len(tables[-1]["code"])):
            # A controller would take the circles of another frequency for this one's.
            raise InputError(
                f"no code matches any of the loads at {format_frequency(question.frequency)}; "
                "raise the VSWR limit, or leave that frequency out"
            )
        _check_room(room := room - count)
        if progress:
            progress(len(tables), len(questions))
    return _joined(tables)


def _check_room(room: int) -> None:
    if room < 0:
        raise InputError(f"the table would exceed {MAX_CIRCLES} circles; use --thin 60, or ask for fewer frequencies")


def _circles(question: Question, disc: float, kind: LossKind, thin: int | None, room: int) -> Columns:
    best = None if thin is None else BestCodes(Raster(disc, thin))
    blocks: list[Columns] = []
    for codes, s in question.blocks():
        circles, weights = Circles(*matchable_loads(s, question.vswr).as_circles()), loss_weights(s, kind)
        kept = circles.reach(disc) & (np.abs(s[:, 1, 0]) > _LEAST_TRANSMISSION)
        if best:
            best.offer(codes, circles, weights)
            kept &= np.isin(codes, best.codes)
        else:
            _check_room(room := room - int(kept.sum()))
        s = s[kept]
        blocks.append(
            {
                "frequency_hz": np.full(len(s), question.frequency),
                "code": codes[kept],
                "centre_re": circles.centre[kept].real,
                "centre_im": circles.centre[kept].imag,
                "radius": circles.radius[kept],
                "inside_out": circles.inside_out[kept],
                "matched_loss_db": twoport.loss_db(twoport.transducer_gain(s, twoport.load_reflection(s, 0))),
                **{f"k{number}": weight[kept] for number, weight in enumerate(weights)},
            }
        )
    columns = _joined(blocks)
    order = np.argsort(columns["code"])
    if best:
        order = order[np.isin(columns["code"][order], best.codes)]
    return {name: values[order] for name, values in columns.items()}


def _joined(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
