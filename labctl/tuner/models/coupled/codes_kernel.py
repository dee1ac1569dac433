"""Compiled algebra of the coupled model, whose matrix is [[S0, U^T], [U, K]]: two ports, then the contacts.

Contacts are eliminated from the last to the first. What is left after each is a real state of the circuit, so no
pivoting is needed.
"""

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled
from labctl.rf.matrix_kernel import put, reciprocal, square
from labctl.rf.twoport import LEAST_TRANSMISSION

ROOT_2 = 2**0.5


@compiled
def predict(triangle: Complexes, bits: Integers, flips: Integers) -> Complexes:
    """S, (len(flips), 4), from the matrix's lower triangle by rows. `bits` rise, and give each contact's bit.

    Each code takes over the work on the high bits that it shares with the one before, so sorted codes are quickest.
    """
    contacts = len(bits)
    result = np.empty((len(flips), 4), dtype=np.complex128)
    # Row holder[k] of `work` is the matrix with the contacts from k up settled.
    work = np.empty((contacts + 1, len(triangle)), dtype=np.complex128)
    holder = np.empty(contacts + 1, dtype=np.uint64)
    holder[contacts] = contacts
    for at in range(len(triangle)):
        work[contacts, at] = triangle[at]
    for row in range(len(flips)):
        changed = flips[row] ^ flips[row - 1] if row else -1
        stale = 0
        while stale < contacts and changed >> bits[stale]:
            stale += 1
        for k in range(stale - 1, -1, -1):
            source = holder[k] = holder[k + 1]
            if flips[row] >> bits[k] & 1:
                target, size = np.uint64(k), np.uint64(k + 2)
                holder[k] = target
                last, first = np.uint64((k + 2) * (k + 3) >> 1), np.uint64(0)
                pivot = reciprocal(1 - work[source, last + size])
                for i in range(size):
                    factor, length = work[source, last + i] * pivot, i + np.uint64(1)
                    for j in range(length):
                        work[target, first + j] = work[source, first + j] + factor * work[source, last + j]
                    first += length
        source = holder[0]
        result[row, 0], result[row, 3] = work[source, 0], work[source, 2]
        result[row, 1] = result[row, 2] = work[source, 1]
    return result


@compiled
def every_transfer(triangle: Complexes, bits: Integers, first: int, width: int) -> Complexes:
    """Transfer matrices, (2^width, 4), of a block of neighbouring flips from `first`, its highest bit varying fastest.

    Each bit doubles the states. They lie side by side, in real and imaginary rows, for vector instructions.
    """
    states = 1 << width
    # An entry is dropped with its contact, so it needs room only for the states that there are until then.
    starts = np.empty(len(triangle) + 1, dtype=np.int64)
    starts[0] = entry = 0
    for i in range(len(bits) + 2):
        room = states if i < 2 else max(states >> bits[i - 2], 1)
        for _ in range(i + 1):
            starts[entry + 1] = starts[entry] + room + 8
            entry += 1
    re, im = np.empty(starts[entry]), np.empty(starts[entry])
    for entry in range(len(triangle)):
        re[starts[entry]], im[starts[entry]] = triangle[entry].real, triangle[entry].imag
    factor_re, factor_im = np.empty(states), np.empty(states)

    count, offset = 1, 0
    for k in range(len(bits) - 1, -1, -1):
        last = (k + 2) * (k + 3) >> 1
        if bits[k] >= width:
            if not first >> bits[k] & 1:
                continue
        elif k == len(bits) - 1 or bits[k] != bits[k + 1]:
            count = offset = max(2 * offset, 1)
            for entry in range(last + k + 3):
                old, new = np.uint64(starts[entry]), np.uint64(starts[entry] + offset)
                for n in range(np.uint64(count)):
                    re[new + n], im[new + n] = re[old + n], im[old + n]
        corner, entry = np.uint64(starts[last + k + 2] + offset), 0
        for i in range(k + 2):
            at = np.uint64(starts[last + i] + offset)
            for n in range(np.uint64(count)):
                factor = complex(re[at + n], im[at + n]) * reciprocal(complex(1 - re[corner + n], -im[corner + n]))
                factor_re[n], factor_im[n] = factor.real, factor.imag
            for j in range(i + 1):
                at, to = np.uint64(starts[last + j] + offset), np.uint64(starts[entry] + offset)
                for n in range(np.uint64(count)):
                    re[to + n] += factor_re[n] * re[at + n] - factor_im[n] * im[at + n]
                for n in range(np.uint64(count)):
                    im[to + n] += factor_re[n] * im[at + n] + factor_im[n] * re[at + n]
                entry += 1

    result = np.empty((states, 4), dtype=np.complex128)
    second, third = np.uint64(starts[1]), np.uint64(starts[2])
    for n in range(np.uint64(states)):
        s11, s21 = complex(re[n], im[n]), complex(re[second + n], im[second + n])
        s22 = complex(re[third + n], im[third + n])
        scale = reciprocal(s21 if square(s21) > LEAST_TRANSMISSION**2 else LEAST_TRANSMISSION + 0j)
        put(result, n, (s21 - s11 * s22 * scale, s11 * scale, -s22 * scale, scale))
    return result


@compiled
def jacobian(matrix: Complexes, bits: Integers, flips: Integers, scales: Reals, out: Complexes) -> None:
    """Fill `out`, (codes, 3, unknowns), with the scaled derivatives of S11, sqrt(2) S21 and S22.

    The unknowns are the lower triangle by rows, less the diagonal of K. With W = (I - Kxx)^-1 Ux under an identity
    for the ports, a change dM of the matrix changes S by W^T dM W. Entries of unflipped contacts are left alone.
    """
    size = len(matrix)
    active = np.empty(size, dtype=np.int64)
    work, w = np.empty((size, size), dtype=np.complex128), np.empty((size, 2), dtype=np.complex128)
    for row in range(len(flips)):
        count = 0
        for i in range(size):
            if i < 2 or flips[row] >> bits[i - 2] & 1:
                active[count] = i
                for j in range(count + 1):
                    work[count, j] = matrix[i, active[j]]
                count += 1
        for k in range(count - 1, 1, -1):
            pivot = work[k, k] = reciprocal(1 - work[k, k])
            for i in range(k):
                factor = work[k, i] * pivot
                for j in range(i + 1):
                    work[i, j] += factor * work[k, j]

        scale = scales[row]
        out[row, 0, 0], out[row, 1, 1], out[row, 2, 2] = scale, scale * ROOT_2, scale
        w[0, 0], w[0, 1], w[1, 0], w[1, 1] = 1, 0, 0, 1
        for k in range(2, count):
            a = b = 0j
            for j in range(k):
                a += work[k, j] * w[j, 0]
                b += work[k, j] * w[j, 1]
            w[k, 0], w[k, 1] = a * work[k, k], b * work[k, k]
            a, b = w[k, 0] * (ROOT_2 * scale), w[k, 1] * (ROOT_2 * scale)
            first = (active[k] * (active[k] - 1) >> 1) + 2
            for j in range(k):
                at = first + active[j]
                out[row, 0, at] = ROOT_2 * a * w[j, 0]
                out[row, 1, at] = a * w[j, 1] + b * w[j, 0]
                out[row, 2, at] = ROOT_2 * b * w[j, 1]
