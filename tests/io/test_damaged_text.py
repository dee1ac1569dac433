"""However a file is damaged, it is read or refused with an InputError."""

import numpy as np
import pytest

from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.io.networks.touchstone import read_network
from labctl.io.yaml.loader import load_config
from tests.support.damage import damaged

ROUNDS = 200
SAMPLES = {
    "a.s1p": "! c\n# MHz Z MA R 75\n1 0.5 10\n2,5 0.4 20\n".replace("0.", "0,"),
    "a.s2p": "# Hz S DB R 75\n1 -1 2 -3 4\n -5 6 -7 8\n2 -1 2 -3 4 -5 6 -7 8\n1 2 .3 4 5\n",
    "a.ts": "[Version] 2.0\n# Hz Y RI\n[Number of Ports] 1\n[Reference]\n20\n[Network Data]\n1 1 0\n[End]\n",
    "a.csv": 'Title\nFreq;R;X\nkHz;ohm;ohm\n7.100;"1.200,5";-3\n8.000;4;5\n',
    "b.csv": "MHz,S11 (dB),Phase,SWR\n7,-3,40,5\n8,-4,50,6\n",
    "c.csv": "MHz\tZ\n7\t3+j4\n8\t5-6j\n",
    "a.yaml": 'vna: &a {driver: "a", options: {b: 1.5}}\nswitch:\n  <<: *a\nsettle: 2ms\n'
    "bits:\n - 1:4\n - {channel: 7, invert: true}\npaths: {x: [8,9]}\nsimulate:\n  antenna: a.s1p\n",
}


def read(path):
    if path.suffix == ".yaml":
        load_config(path, BenchFile)
    else:
        network = read_network(path)
        assert np.isfinite(network.s).all()
        assert (np.diff(network.f) > 0).all()


@pytest.mark.filterwarnings("error", "ignore::labctl.errors.LabctlWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_never_gives_a_traceback(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(SAMPLES[name].encode())
    read(path)
    refusals = []
    for text in damaged(SAMPLES[name], ROUNDS):
        path.write_bytes(text.encode())
        try:
            read(path)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)
