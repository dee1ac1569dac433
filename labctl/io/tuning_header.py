"""A tuning table as a C99 header, with the function that looks a code up in it."""

import re
from collections.abc import Iterator, Sequence
from string import Template

import numpy as np

from labctl.io.cube.exporter import ROW_HEADING
from labctl.tuner.coverage.tuning_table import Columns
from labctl.tuner.description import Tuner

# Stands for infinity, and fits a float.
_HUGE = 1e30

_START = """\
// A labctl export. The entries are in the order of the CSV table's column $mark
$notes
#ifndef ${NAME}_LABCTL_H
#define ${NAME}_LABCTL_H

#include <stdint.h>

#ifndef ${NAME}_REAL
#define ${NAME}_REAL float
#endif
#define ${NAME}_COUNT ${count}UL

typedef struct {
$members
} ${name}_entry;

static const ${name}_entry ${name}_entries[${NAME}_COUNT] = {
"""

_NEAREST = """\
};

// The first entry of the listed frequency that is nearest to this one; the lower of two that are as near.
static inline const ${name}_entry *${name}_nearest($hertz frequency_hz)
{
    const ${name}_entry *best = ${name}_entries, *entry;
    for (entry = best; entry < ${name}_entries + ${NAME}_COUNT && best->frequency_hz < frequency_hz; entry++) {
        if (entry->frequency_hz > best->frequency_hz &&
            (entry->frequency_hz <= frequency_hz ||
             entry->frequency_hz - frequency_hz < frequency_hz - best->frequency_hz))
            best = entry;
    }
    return best;
}
"""

_PICK = """
// Of the circles at the nearest frequency that hold the load's reflection x + jy (at 50 ohm), the one that
// loses least. Null if none holds it.
static inline const ${name}_entry *${name}_pick($hertz frequency_hz, ${NAME}_REAL x, ${NAME}_REAL y)
{
    const ${name}_entry *first = ${name}_nearest(frequency_hz), *best = 0, *entry;
    ${NAME}_REAL least = 0, m = x * x + y * y;
    if (!(m < 1))
        return 0;
    for (entry = first; entry < ${name}_entries + ${NAME}_COUNT; entry++) {
        ${NAME}_REAL dx = x - entry->centre_re, dy = y - entry->centre_im, loss;
        if (entry->frequency_hz != first->frequency_hz)
            break;
        if ((dx * dx + dy * dy <= entry->radius * entry->radius) == (entry->inside_out != 0))
            continue;
        loss = entry->k0 + entry->k1 * x + entry->k2 * y + entry->k3 * m;
        if (!best || loss < least) {
            best = entry;
            least = loss;
        }
    }
    return best;
}
"""


def c_name(text: str) -> str:
    """The start of an identifier. With an ending added it is no keyword, and none that C reserves."""
    name = "_".join(re.findall(r"[a-z0-9]+", text.lower()))[:40].rstrip("_")
    return name if name[:1].isalpha() else f"tuner_{name}".rstrip("_")


def _comment(text: str) -> str:
    """Without anything that could end the line, or join the next to it: a backslash, or its trigraph."""
    return "// " + re.sub(r"[^A-Za-z0-9 _.,:;=()+-]", "_", text)


def _wiring(tuner: Tuner) -> Iterator[str]:
    for bank, field in zip(tuner.banks, tuner.fields, strict=True):
        yield f"Bits {field.shift} to {field.shift + field.width - 1} of a code: {bank.name} ({bank.kind})"
    for bit, mode in enumerate(tuner.modes, tuner.mode_field.shift):
        yield f"Bit {bit}: {mode.name} ({mode.kind})"


def header_lines(columns: Columns, tuner: Tuner, name: str, about: Sequence[str]) -> Iterator[str]:
    """The header's text, piece by piece. `name` comes from `c_name`."""
    hertz = np.rint(columns["frequency_hz"]).astype(np.int64)
    whole = {"frequency_hz": "uint64_t" if hertz.max() >> 32 else "uint32_t", "code": "uint32_t"}
    whole |= {key: "uint8_t" for key, values in columns.items() if values.dtype == bool}
    words = {
        "mark": ROW_HEADING,
        "name": name,
        "NAME": name.upper(),
        "count": len(hertz),
        "hertz": whole["frequency_hz"],
        "notes": "\n".join(map(_comment, [*about, *_wiring(tuner), f"{_HUGE:g} stands for infinity."])),
        "members": "\n".join(f"    {whole.get(key, f'{name.upper()}_REAL')} {key};" for key in columns),
    }
    yield Template(_START).substitute(words)
    line = "    {" + ", ".join("%du" if key in whole else "%.11e" for key in columns) + "},\n"
    # A float holds neither the very large nor the very small, and compilers warn of both.
    numbers = [
        values if key in whole else np.where(np.abs(values) < 1 / _HUGE, 0, np.fmin(values, _HUGE).clip(-_HUGE))
        for key, values in (columns | {"frequency_hz": hertz}).items()
    ]
    yield from (line % row for row in zip(*numbers, strict=True))
    yield Template(_NEAREST + (_PICK if "radius" in columns else "") + "\n#endif\n").substitute(words)
