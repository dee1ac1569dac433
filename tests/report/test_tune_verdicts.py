import pytest

from labctl.io.tune_log import read_tunes
from labctl.report.tune_verdicts import tune_problems
from tests.support.paths import DATA

(STORED,) = read_tunes(DATA / "tunes-v1.jsonl")
FAILED = {"matched": False, "vswr_limit": 1.5, "loss_limit": 3.0, "measured_vswr": 1.1, "loss_db": 0.2}


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (FAILED | {"measured_vswr": 2.5}, "VSWR 2.50 is over"),
        (FAILED | {"band_vswr": 1.9}, "VSWR 1.90 is over"),
        (FAILED | {"loss_db": 14.0}, "loses 14.00 dB, over `tuning.max_loss`"),
        (FAILED | {"measured_vswr": 90.0, "warnings": ["It is beyond `tuning.max_loss`."]}, "loses too much"),
        (FAILED | {"warnings": ["There is interference."]}, "see the warnings"),
        (FAILED | {"load": {"resistance": -0.1, "reactance": 3.0}}, "reflects everything"),
        (FAILED | {"load": {"resistance": 0, "reactance": 3.0}, "warnings": ["open or shorted"]}, "see the warnings"),
        ({"matched": True, "loss_db": 17.0}, "loses 17.00 dB"),  # As the first release recorded a short.
    ],
)
def test_the_reason_is_the_limit_that_was_broken(keys, reason):
    first, *warnings = tune_problems([STORED | keys])
    assert first.level == "bad"
    assert reason in first.text
    assert len(warnings) == len(keys.get("warnings", ()))
