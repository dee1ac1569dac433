import numpy as np
import skrf
from skrf.calibration import TwelveTerm

from labctl.rf import error_terms

AXIS = skrf.Frequency(1, 30, 7, "MHz")
RANDOM = np.random.default_rng(0)


def scatter(*shape, size=0.15):
    return size * (RANDOM.standard_normal(shape) + 1j * RANDOM.standard_normal(shape))


def network(size=0.15):
    return skrf.Network(frequency=AXIS, s=scatter(7, 2, 2, size=size) + np.array([[0, 0.7], [0.7, 0]]))


def vna():
    """Random terms, and scikit-rf's model of a VNA that has them."""
    terms = error_terms.perfect(7) + scatter(7, 2, 6)
    named = {
        f"{way} {name}": terms[:, i, j]
        for i, way in enumerate(("forward", "reverse"))
        for j, name in enumerate(error_terms.NAMES)
    }
    return terms, TwelveTerm.from_coefs(AXIS, named, n_thrus=1)


def test_correction_undoes_scikit_rfs_errors():
    (terms, model), device = vna(), network()
    assert np.allclose(error_terms.corrected(terms, model.embed(device).s), device.s)


def test_fixtures_are_removed_with_the_errors():
    (terms, model), before, device, after = vna(), network(), network(), network()
    extended = error_terms.behind_fixtures(terms, before.s, after.s)
    assert np.allclose(error_terms.corrected(extended, model.embed(before**device**after).s), device.s)


def test_one_direction_is_exact_for_a_device_that_passes_nothing_back():
    (terms, model), device = vna(), network()
    device.s[:, :, 1] = 0
    raw = model.embed(device).s
    assert np.allclose(error_terms.corrected_forward(terms, raw), device.s)
    assert np.allclose(error_terms.corrected(terms, raw[:, :1, :1]), device.s[:, :1, :1])
