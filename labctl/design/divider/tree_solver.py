"""The waves in a tree of two-way forks, in time and memory proportional to its size.

One pass from the outputs finds each branch's reflection. One pass from the input finds how a wave sent up a branch
comes back down it. Any entry of S is a product of these along a path, so the full matrix is never needed.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labctl.design.divider.tree import Tree, fed_by
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import Scattering, line_s, run_s
from labctl.rf.twoport import cascade_entries, reflection


class _Forks(NamedTuple):
    """Symmetric three-ports: 0 is the junction, and 1 and 2 are the arms' far ends."""

    s00: Complexes
    s01: Complexes
    s02: Complexes
    s11: Complexes
    s12: Complexes
    s22: Complexes


def _followed(first: Scattering, s11: Complexes, s21: Complexes, s22: Complexes) -> Scattering:
    s11, _, s21, s22 = cascade_entries(first.entries, (s11, s21, s21, s22))
    return Scattering(s11, s21, s22)


def _forks(one: Scattering, two: Scattering, admittance: Complexes) -> _Forks:
    # First the voltages that unit waves raise with every port terminated: v = 1 + S. The junction sees the
    # terminated arms as admittances, and the resistor is then a correction of rank one.
    near_1, near_2 = 1 / (1 + one.s11), 1 / (1 + two.s11)
    pass_1, pass_2 = one.s21 * near_1, two.s21 * near_2
    v00 = 1 / (near_1 + near_2 - 0.5)
    v01, v02 = v00 * pass_1, v00 * pass_2
    v11 = 1 + one.s22 + pass_1 * (v01 - one.s21)
    v22 = 1 + two.s22 + pass_2 * (v02 - two.s21)
    v12 = v01 * pass_2
    across_0, across_1, across_2 = v01 - v02, v11 - v12, v12 - v22
    half = admittance / 2
    drain = half / (1 + half * (across_1 - across_2))
    drain_0, drain_1 = drain * across_0, drain * across_1
    return _Forks(
        v00 - drain_0 * across_0 - 1,
        v01 - drain_0 * across_1,
        v02 - drain_0 * across_2,
        v11 - drain_1 * across_1 - 1,
        v12 - drain_1 * across_2,
        v22 - drain * across_2 * across_2 - 1,
    )


class SolvedTree:
    """Arrays have a row for each branch or fork and a column for each frequency.

    A branch's top is the far end of its arm, just past the resistor; its bottom is its own fork or output. Waves are
    referred to `reference`, which also terminates the input. At the outputs they are referred to `loads`, if given.
    The outputs are matched, unless `ends` reflect.
    """

    def __init__(
        self, tree: Tree, exponent: Complexes, reference: float, ends: Complexes | None, loads: Reals | None
    ) -> None:
        self.tree = tree
        impedance, length = tree.lines[0] / reference, tree.lines[1]
        shape = (len(tree.branches), len(exponent))
        self.reflection = np.empty(shape, dtype=np.complex128)
        """Looking down from a branch's top."""
        self._through = np.empty(shape, dtype=np.complex128)  # Down a branch, for a wave from above.
        self._rebound = np.empty(shape, dtype=np.complex128)  # Down at its bottom, for a wave sent up there.
        self._split = np.ones(shape, dtype=np.complex128)  # Into a branch, for a wave into the fork that feeds it.
        self._return = np.zeros(shape, dtype=np.complex128)  # Into a branch, for a wave that it sends to that fork.
        self._cross = np.empty((len(tree.stems), shape[1]), dtype=np.complex128)  # And into its twin.
        self.reflection[tree.leaves] = 0 if ends is None else ends[:, None]
        steps = np.zeros((len(tree.branches), 1), dtype=np.complex128)
        steps[tree.leaves, 0] = 0 if loads is None else reflection(loads, reference)
        across, shunt = np.zeros((2, *self._cross.shape), dtype=np.complex128)
        across[tree.resistors.forks], shunt[tree.resistors.forks] = tree.resistors.admittances(exponent)

        def climb(branches: slice) -> Complexes:
            """Moves `reflection` from the bottoms of these branches to their tops."""
            run, below = run_s(impedance[branches, 1:], length[branches, 1:], exponent), self.reflection[branches]
            if (step := steps[branches]).any():
                run = _followed(run, step, np.sqrt(1 - step**2), -step)
            bounce = 1 / (1 - run.s22 * below)
            self._through[branches], self._rebound[branches] = run.s21 * bounce, run.s22 * bounce
            self.reflection[branches] = run.s11 + run.s21 * self._through[branches] * below
            return self.reflection[branches]

        for row in reversed(tree.rows):
            one, two = fed_by(row)
            arms = [line_s(impedance[side, 0], length[side, 0], exponent) for side in (one, two)]
            if tree.resistor_line.length:
                through = 2 / (2 + shunt[row] * reference)
                arms = [_followed(arm, through - 1, through, through - 1) for arm in arms]
            fork = _forks(arms[0], arms[1], across[row] * reference)
            g1, g2 = climb(one), climb(two)
            m11, m12, m21, m22 = 1 - fork.s22 * g2, fork.s12 * g2, fork.s12 * g1, 1 - fork.s11 * g1
            scale = 1 / (m11 * m22 - m12 * m21)
            self._split[one] = (m11 * fork.s01 + m12 * fork.s02) * scale
            self._split[two] = (m21 * fork.s01 + m22 * fork.s02) * scale
            self._return[one] = (m11 * fork.s11 + m12 * fork.s12) * scale
            self._return[two] = (m21 * fork.s12 + m22 * fork.s22) * scale
            self._cross[row] = fork.s12 * scale
            self.reflection[tree.stems[row]] = (
                fork.s00 + fork.s01 * g1 * self._split[one] + fork.s02 * g2 * self._split[two]
            )
        self.input_reflection = climb(slice(0, 1))[0].copy()

    @cached_property
    def _step(self) -> Complexes:
        """From the bottom of one branch to the bottom of the next."""
        return self._split * self._through

    @cached_property
    def transmission(self) -> Complexes:
        """From the input to each output."""
        wave = self._step.copy()
        for row in self.tree.rows:
            for side in fed_by(row):
                wave[side] *= wave[self.tree.stems[row]]
        return wave[self.tree.leaves]

    @cached_property
    def _echo(self) -> Complexes:
        """What comes down at a branch's bottom for a unit wave sent up there."""
        echo = self._rebound + self._through**2 * self._return
        for row in self.tree.rows:
            for side in fed_by(row):
                echo[side] += self._step[side] ** 2 * echo[self.tree.stems[row]]
        return echo

    @property
    def output_reflection(self) -> Complexes:
        return self._echo[self.tree.leaves]

    @cached_property
    def _leak(self) -> Complexes:
        """Across each fork, between the bottoms of the two branches that it feeds."""
        at_tops = self._cross + self._echo[self.tree.stems] * self._split[1::2] * self._split[2::2]
        return at_tops * self._through[1::2] * self._through[2::2]

    def worst_coupling(self) -> Reals:
        """The largest |S| between any two outputs."""
        strongest = np.ones(self.reflection.shape)  # From a branch's bottom to any output that it feeds.
        step = np.abs(self._step)
        for row in reversed(self.tree.rows):
            one, two = fed_by(row)
            strongest[self.tree.stems[row]] = np.maximum(step[one] * strongest[one], step[two] * strongest[two])
        return np.asarray((np.abs(self._leak) * strongest[1::2] * strongest[2::2]).max(axis=0))

    def s(self, outputs: Sequence[int]) -> Complexes:
        """(frequencies, ports, ports) for the input and these outputs, the others being terminated."""
        tree, order = self.tree, np.argsort(outputs)
        chosen = np.asarray(outputs)[order]
        s = np.empty((self.reflection.shape[1], len(chosen) + 1, len(chosen) + 1), dtype=np.complex128)
        among, each = s[:, 1:, 1:], np.arange(len(chosen))
        s[:, 0, 0] = self.reflection[0]
        s[:, 0, 1:] = s[:, 1:, 0] = self.transmission[chosen - 1].T
        among[:, each, each] = self.output_reflection[chosen - 1].T
        firsts, lasts = np.array([branch[:2] for branch in tree.branches]).T
        starts, stops = np.asarray(np.searchsorted(chosen, [firsts, lasts + 1]))
        reach = np.ones((len(s), len(chosen)), dtype=np.complex128)  # From the branch in hand to each output.
        for fork in np.flatnonzero((stops > starts)[tree.stems])[::-1]:
            one, two = (slice(starts[2 * fork + side], stops[2 * fork + side]) for side in (1, 2))
            block = (reach[:, one] * self._leak[fork, :, None])[:, :, None] * reach[:, None, two]
            among[:, one, two], among[:, two, one] = block, block.transpose(0, 2, 1)
            reach[:, one] *= self._step[2 * fork + 1, :, None]
            reach[:, two] *= self._step[2 * fork + 2, :, None]
        ports = np.r_[0, 1 + np.argsort(order)]
        return s if (order == each).all() else s[:, ports[:, None], ports]

    def waves(self, drive: Complexes) -> tuple[Complexes, Complexes]:
        """The waves going down and up at each branch's top, when the outputs send in `drive`."""
        tree = self.tree
        sent = np.empty_like(self.reflection)  # What would leave a branch's bottom upwards if nothing came down.
        sent[tree.leaves] = drive[:, None]
        for row in reversed(tree.rows):
            one, two = fed_by(row)
            sent[tree.stems[row]] = self._step[one] * sent[one] + self._step[two] * sent[two]
        rising = self._through * sent
        down = self._return * rising
        for row in tree.rows:
            (one, two), stems = fed_by(row), tree.stems[row]
            arriving = self._through[stems] * down[stems] + self._rebound[stems] * sent[stems]
            down[one] += self._split[one] * arriving + self._cross[row] * rising[two]
            down[two] += self._split[two] * arriving + self._cross[row] * rising[one]
        return down, self.reflection * down + rising
