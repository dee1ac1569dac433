"""Text formats that are mistaken for network data, so that a refusal can name them."""

import re

_EXPORT = "export the sweep as a Touchstone file or as CSV"
_SIGNS = {
    r"calibration data for nanovna.saver|\bShortR\b.*\bOpenR\b": "a NanoVNA-Saver calibration; save a sweep as .s1p",
    r'\A\s*[{\[](?=[\s\S]*"(DotsNumber|fq)")': f"an AntScope measurement (.asd), which labctl does not read; {_EXPORT}",
    r'\A\s*(\{\s*["}]|\[\s*[{\[])': f"a JSON file, such as a VNA program's setup or calibration; {_EXPORT}",
    r"\A\s*<Qucs ": f"a Qucs schematic or dataset; {_EXPORT}",
    r"\A\s*<(\?xml|!doctype|html|\w+[^<>\n]*>)": f"an XML or HTML document; {_EXPORT}",
    r"^BEGIN_HEADER\b": f"an IC-CAP measurement (.mdm); {_EXPORT}",
    r"^Plotname:": f"a SPICE raw file; {_EXPORT}",
    r"^\.(subckt|model|ac)\s": f"a SPICE netlist; simulate it, and {_EXPORT}",
    r"NUMERICAL ELECTROMAGNETICS CODE": f"the output of a NEC program; {_EXPORT}",
    r"^GW[\s,]+\d": "a NEC deck; solve it with `labctl antenna solve`, and save the result as .s1p",
    r"^\*+ ?Wires ?\*": f"an MMANA antenna model; {_EXPORT}",
    r"^(banks|steps|wires):": "a labctl YAML file, which holds no readings",
}
_SEARCHED = 20_000  # Characters.


def other_format(text: str) -> str | None:
    """What the file is, and what to do instead."""
    return next((name for sign, name in _SIGNS.items() if re.search(sign, text[:_SEARCHED], re.I | re.M)), None)
