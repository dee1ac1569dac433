"""A divider for any split, from one stepped transformer.

Think of the prototype's lines as bundles of parallel channels. A line that carries the share p of the power has 1 / p
of the prototype's impedance, wherever the bundle is parted, so the input sees the prototype whatever the tree. What is
left to choose is the prototype's ratio, and the section at which each fork stands: both are chosen to keep the lines
buildable. Output transformers then bring every channel to its port's impedance.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from labctl.design import stepped
from labctl.design.base import UnreachableError
from labctl.design.divider.request import DividerRequest, Topology
from labctl.design.divider.tree import Branch, Tree
from labctl.design.divider.wide_solver import solve_tree
from labctl.design.transformer import sections_within
from labctl.rf.arrays import Integers, Reals
from labctl.rf.lines import Line, propagation

_WIDEST = 1.6  # Of the bandwidth that a ripple alone may ask for; small ratios would otherwise reach 0 Hz.
_OUT_OF_LIMITS = 1e3  # The cost of a line beyond the limits, against that of one far from the ports' impedance.
_MOST_TIGHTENINGS = 30
_RATIOS = 2.0 ** (np.arange(-16, 17) / 8)


@dataclass(frozen=True)
class Prototype:
    ratio: float
    """The input's impedance over that of all the channels in parallel."""
    impedances: tuple[float, ...]
    bandwidth: float
    max_reflection: float


class _Group(NamedTuple):
    first: int
    last: int
    share: float
    halves: tuple[int, ...]
    """Places in the list of groups."""


def _depth(outputs: int, topology: Topology) -> int:
    """How many rows of forks."""
    return (outputs - 1).bit_length() if topology == "tree" else 1


def _groups(shares: Reals, topology: Topology) -> list[_Group]:
    """Neighbouring outputs, parted as evenly as the least depth allows. Each group follows its halves."""
    if topology != "tree":
        arms = [_Group(output, output, share, ()) for output, share in enumerate(shares.tolist(), start=1)]
        return [*arms, _Group(1, len(arms), 1.0, tuple(range(len(arms))))]
    total, groups = np.r_[0, np.cumsum(shares)], list[_Group]()

    def part(start: int, stop: int, depth: int) -> int:
        halves: tuple[int, ...] = ()
        if stop - start > 1:
            most = 1 << (depth - 1)
            cuts = np.arange(max(start + 1, stop - most), min(stop - 1, start + most) + 1)
            cut = int(cuts[np.abs(2 * total[cuts] - total[start] - total[stop]).round(12).argmin()])
            halves = (part(start, cut, depth - 1), part(cut, stop, depth - 1))
        groups.append(_Group(start + 1, stop, float(shares[start:stop].sum()), halves))
        return len(groups) - 1

    part(0, len(shares), _depth(len(shares), topology))
    return groups


def _odd(sections: int) -> int:
    """An even Chebyshev transformer has a ripple's peak at the centre; an odd one is matched there."""
    return sections | 1 if sections < stepped.MAX_SECTIONS else sections


def _prototype(request: DividerRequest, ratio: float, sections: int) -> Prototype:
    response, z0 = request.response, request.input_impedance
    bandwidth = request.bandwidth or min(stepped.bandwidth_for(ratio, sections, request.ripple, response), _WIDEST)
    impedances = stepped.step_impedances(z0, z0 / ratio, sections, bandwidth, response)
    worst = stepped.max_reflection(ratio, sections, bandwidth, response)
    return Prototype(ratio, tuple(impedances.tolist()), bandwidth, worst)


class _Layout(NamedTuple):
    prototype: Prototype
    forks: dict[int, Integers]
    """For each group, and each section in which its lines may begin, the section of its fork's arms."""


def _lay_out(request: DividerRequest, groups: list[_Group], prototypes: list[Prototype]) -> _Layout:
    """The best of prototypes of one length, and the best places for its forks, by dynamic programming."""
    ports = np.log(request.port_impedances)
    logs = np.log([[*each.impedances, request.input_impedance / each.ratio] for each in prototypes])
    low, high, middle = math.log(request.min_line), math.log(request.max_line), ports[0]
    count = logs.shape[1] - 1
    later = np.where(np.arange(count + 1)[:, None] < np.arange(count + 1), 0, np.inf)
    best: list[Reals] = []  # For each group, by prototype and first section: the cost of all that it feeds.
    forks: dict[int, Integers] = {}
    for place, group in enumerate(groups):
        line = logs - math.log(group.share)
        beyond = np.maximum(np.maximum(low - line, line - high) - 1e-9, 0)
        cost = _OUT_OF_LIMITS * np.where(beyond > 0, 1 + 10 * beyond, 0) + 1e-3 * (line - middle) ** 2 / len(groups)
        spent = np.cumsum(cost, axis=1) - cost
        if group.halves:
            total = spent + sum(best[half] for half in group.halves)
            options = total[:, None, :] + (later if place < len(groups) - 1 else np.zeros_like(later))
            forks[place] = options.argmin(axis=2).astype(np.int8)
            best.append(options.min(axis=2) - spent)
        else:
            # What the output transformer must bridge counts most, since its ripple adds to the prototype's.
            last = cost[:, -1] + (line[:, -1] - ports[group.first]) ** 2 / len(groups)
            best.append((spent[:, -1] + last)[:, None] - spent)
            best[-1][:, -1] = np.inf
    choice = int(best[-1][:, 0].argmin())
    return _Layout(prototypes[choice], {place: table[choice] for place, table in forks.items()})


def _layouts(request: DividerRequest, shares: Reals, groups: list[_Group]) -> Iterator[_Layout]:
    """The best for each count of sections that will do, the fewest first."""
    depth = _depth(len(shares), request.topology)
    if request.sections and request.sections < depth:
        raise UnreachableError(
            f"{len(shares)} outputs need {depth} rows of two-way forks, and each row takes a section; "
            f"give {depth} sections or more"
        )
    # At the natural ratio, the outputs' impedances lie evenly about the ports'.
    ends = shares * request.port_impedances[1:] / request.input_impedance
    usual = request.ratio or float(np.exp(-np.log(ends).mean()))
    # A star of equal arms is the textbook one: it has no output transformers, and no more sections than its band needs.
    is_plain = request.topology != "tree" and np.ptp(ends) < 1e-9 * ends.max()
    ratios = [usual] if request.ratio or is_plain else (usual * _RATIOS).tolist()
    least = request.sections or _odd(depth)
    if request.bandwidth:
        most = request.sections or stepped.MAX_SECTIONS
        # With both sections and bandwidth given, the ripple follows from them unless it too was given.
        if not request.sections or "ripple" in request.model_fields_set:
            needed = sections_within(usual, request.bandwidth, request.ripple, most, request.response)
            least = request.sections or _odd(max(depth, needed))
    is_fixed = request.sections or (is_plain and not request.bandwidth)
    for sections in [least] if is_fixed else sorted(set(map(_odd, range(least, stepped.MAX_SECTIONS + 1)))):
        prototypes = [_prototype(request, ratio, sections) for ratio in ratios]
        allowed = max(request.ripple, prototypes[ratios.index(usual)].max_reflection)
        yield _lay_out(request, groups, [p for p in prototypes if p.max_reflection <= allowed * (1 + 1e-9)])


def _worst_reflection(request: DividerRequest, tree: Tree, bandwidth: float) -> float:
    """With lossless lines and lumped resistors, the response is the same on either side of the centre."""
    exponent, ports = propagation(1 - np.linspace(0, bandwidth / 2, 121)), request.port_impedances
    return float(np.abs(solve_tree(tree, exponent, ports[0], None, ports[1:]).input_reflection).max())


def synthesise_tree(request: DividerRequest) -> tuple[Tree, Prototype]:
    """Given no count of sections, the whole divider keeps the ripple, output transformers and all.

    With no band either, the band is the prototype's, and it narrows as the prototype's own ripple is lowered.
    """
    if request.band and not (request.bandwidth or request.sections):
        reach = max(abs(end / request.frequency - 1) for end in request.band)
        if reach >= 1:
            raise UnreachableError("`band` reaches twice `frequency`, where quarter-wave lines do nothing; centre it")
        request = request.model_copy(update={"bandwidth": max(2 * reach, 1e-6)})
    tree, prototype = _merged(request)
    if request.sections or request.output_sections:
        return tree, prototype
    asked, factor = request.ripple, 1.5 if request.bandwidth else 1.2
    for _ in range(_MOST_TIGHTENINGS):
        if (worst := _worst_reflection(request, tree, prototype.bandwidth)) <= asked * (1 + 1e-6):
            break
        request = request.model_copy(update={"ripple": request.ripple / factor})
        try:
            tree, prototype = _merged(request)
        except UnreachableError:
            raise UnreachableError(
                f"with its output transformers, this divider reflects {worst:.4g} over a bandwidth of "
                f"{prototype.bandwidth:.4g}, and {asked:.4g} would take more than {stepped.MAX_SECTIONS} sections; "
                "narrow the band or allow more ripple"
            ) from None
    return tree, prototype


def _merged(request: DividerRequest) -> tuple[Tree, Prototype]:
    """The shortest whose lines are all within the limits; failing that, the shortest."""
    powers = np.array(request.split) / np.max(request.split or 1)
    shares = powers / powers.sum()
    groups, shortest = _groups(shares, request.topology), None
    for layout in _layouts(request, shares, groups):
        branches = _branches(request, shares, groups, layout)
        if all(request.is_buildable(line) for branch in branches for line in branch.lines):
            return Tree.of(branches), layout.prototype
        shortest = shortest or (Tree.of(branches), layout.prototype)
    assert shortest
    return shortest


def _branches(request: DividerRequest, shares: Reals, groups: list[_Group], layout: _Layout) -> list[Branch]:
    prototype, forks = layout
    steps, z0, loads = prototype.impedances, request.input_impedance, request.port_impedances[1:]
    # Looking back towards the input at the centre frequency, before each section.
    behind = [z0]
    for impedance in steps:
        behind.append(impedance**2 / behind[-1])

    # Every channel has as many output sections as the one that needs most, so that all stay in phase.
    ends = z0 / (prototype.ratio * shares * loads)
    widest = float(np.exp(np.abs(np.log(ends)).max()))
    needed = stepped.fewest_sections(widest, prototype.bandwidth, request.ripple, request.response)
    count = request.output_sections or (_odd(min(needed, stepped.MAX_SECTIONS - 1)) if widest > 1 + 1e-9 else 0)

    @cache
    def output_lines(end: float, load: float) -> Reals:
        return stepped.step_impedances(end * load, load, count, prototype.bandwidth, request.response)

    branches, waiting = [], [(len(groups) - 1, 0)]
    while waiting:
        place, start = waiting.pop()
        first, last, share, halves = groups[place]
        stop = int(forks[place][start]) if halves else len(steps)
        impedances = [each / share for each in steps[start:stop]]
        if count and not halves:
            impedances += list(output_lines(float(ends[first - 1]), float(loads[first - 1])))
        branch = Branch(first, last, tuple(Line(float(each)) for each in impedances))
        if halves:
            # Each arm's resistor in a star equals the impedance that the arm's far end sees ahead, when matched.
            star = [behind[stop + 1] / groups[half].share for half in halves]
            branch = _with_resistors(branch, star, request.topology)
            waiting += [(half, stop) for half in halves]
        branches.append(branch)
    return branches


def _with_resistors(branch: Branch, star: list[float], topology: Topology) -> Branch:
    """A star, or its equivalent with a resistor between each pair of arms."""
    if topology == "star":
        return branch._replace(star=tuple(star))
    conductance = sum(1 / ohms for ohms in star)
    mesh = tuple(one * two * conductance for one, two in itertools.combinations(star, 2))
    return branch._replace(polygon=mesh) if topology == "polygon" else branch._replace(resistor=mesh[0])
