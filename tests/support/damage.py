"""Seeded damage to a text, for fuzzing parsers."""

import random

PIECES = [
    *" \t\n,;:.-+#![]{}&*?|>'\"%@eEjR019\\\u00a0\u2028\x85\u00b2\u0663",
    *(
        "",
        "nan",
        "-inf",
        "1e999",
        "1e308",
        "1e-999",
        "null",
        "true",
        ": ",
        "- ",
        "<<: ",
        "---\n",
        "!!int ",
        "&a ",
        "*a",
    ),
    *(" dB", " Z ", " Y ", " H ", "MHz", "[End]\n", "[Reference]", "[Matrix Format] Lower\n", "9" * 400),
]


def damaged(sample, rounds, pieces=()):
    """Copies of the sample with up to three slips each. `pieces` are the words of its own format."""
    chance = random.Random(sample)
    for _ in range(rounds):
        text = sample
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text) + 1)
            piece = chance.choice(pieces if pieces and chance.random() < 0.5 else PIECES)
            text = text[:at] + piece + text[at + chance.choice([0, 0, 1, 2, 8]) :]
        yield text
