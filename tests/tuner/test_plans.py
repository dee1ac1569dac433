import numpy as np
import pytest

import labctl
from labctl.tuner import plans


@pytest.fixture
def atu(configs):
    return labctl.load_tuner(configs / "tuners" / "atu-100.yaml")


def test_every_code_moves_one_relay_a_step(atu):
    codes = plans.every_code(atu)
    assert sorted(codes) == list(range(1 << 15))
    assert set(np.bitwise_count(codes[1:] ^ codes[:-1])) == {1}


def test_the_minimal_plan_has_each_setting_in_each_mode_and_repeats_the_base(atu):
    codes = labctl.plan(atu).tolist()
    assert {side << 14 | n << shift for side in (0, 1) for shift in (0, 7) for n in range(128)} <= set(codes)
    assert min(codes.count(0), codes.count(1 << 14)) > 10
    assert codes == labctl.plan(atu).tolist()


def test_a_t_is_measured_around_all_parts_in(configs):
    assert labctl.plan(labctl.load_tuner(configs / "tuners" / "t-20.yaml"))[0] == (1 << 20) - 1


def test_a_random_sample_is_distinct_and_seeded(atu):
    codes = plans.random_codes(atu, 500, seed=1).tolist()
    assert len(set(codes)) == 500
    assert codes == plans.random_codes(atu, 500, seed=1).tolist() != plans.random_codes(atu, 500, seed=2).tolist()
    with pytest.raises(labctl.InputError, match="32768 codes"):
        plans.random_codes(atu, 40000)
