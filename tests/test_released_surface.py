"""A program written against a release keeps working, so nothing of a release's public surface may go."""

import inspect
import re

import pytest

import labctl
from tests.support.paths import DATA
from tests.support.surface import surface

RELEASES = sorted((DATA / "surface").glob("*.txt"))


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return set(request.param.read_text(encoding="utf-8").splitlines())


def test_nothing_has_been_removed(released, present):
    assert {line.split()[0] for line in released} == {"python", "member", "command", "yaml", "json", "route"}
    assert sorted(released - present) == []


def test_no_released_function_needs_a_further_argument(released, present):
    functions = {line.partition("(")[0] for line in released}
    added = [found for line in present - released if (found := re.fullmatch(r"(.*)\((\w+)=\)", line))]
    needed = [each[0] for each in added if each[1] in functions and f"{each[1]}({each[2]} is optional)" not in present]
    assert needed == []


DESIGN_KEYWORDS = {
    "design_match": "source criterion min_gain shapes coil_q capacitor_q min_l max_l min_c max_c series tolerance "
    "alternatives pick",
    "design_transformer": "sections bandwidth band ripple vswr response frequency velocity_factor points",
    "design_divider": "impedance bandwidth ripple response sections ratio output_sections min_line max_line outputs "
    "links min_link arm resistor branches spread seed loss velocity_factor band points only combine",
    "compare_design": "limits band ports code",
}


@pytest.mark.parametrize("name", DESIGN_KEYWORDS)
def test_design_functions_keep_the_keywords_that_were_released_as_options(name):
    function = getattr(labctl, name)
    assert set(DESIGN_KEYWORDS[name].split()) <= set(inspect.signature(function).parameters)
    with pytest.raises(labctl.InputError, match="no keyword `bnad`; did you mean `band`"):
        function(bnad="40m")
