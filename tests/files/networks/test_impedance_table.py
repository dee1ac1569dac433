import numpy as np
import pytest

from labctl.errors import InputError, LabctlWarning
from labctl.files.networks.touchstone import read_network

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")

MHZ = np.array([4.1, 14.25])
Z = np.array([30 - 40j, 1200.5 + 500j])
GAMMA = (Z - 50) / (Z + 50)
DB = 20 * np.log10(abs(GAMMA))


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "z.csv").write_bytes(text.encode())
        return read_network(tmp_path / "z.csv")

    return read


def assert_is_the_load(network):
    assert network.f.tolist() == [4_100_000, 14_250_000]
    assert network.z[:, 0, 0] == pytest.approx(Z)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Frequency (MHz),R (ohm),X (ohm)", (MHZ, Z.real, Z.imag)),
        ("Xs,SWR,Rp,Xp,Rs,freq_kHz", (Z.imag, DB, DB, DB, Z.real, MHZ * 1e3)),
        ("#FreqMHz,Re(Z) [kΩ],Im(Z) [kOhm]", (MHZ, Z.real / 1e3, Z.imag / 1e3)),
        ("Frequency,Real,Imaginary", (MHZ * 1e6, Z.real, Z.imag)),
        ("f/GHz,|Z|,Phase", (MHZ / 1e3, abs(Z), np.angle(Z, deg=True))),
        ("MHz,Magnitude (ohm),Phase (rad)", (MHZ, abs(Z), np.angle(Z))),
        ("Freq(Hz),S21(REAL),S21(IMAG),S11(REAL),S11(IMAG)", (MHZ * 1e6, DB, DB, GAMMA.real, GAMMA.imag)),
        ("freq[Hz],re:Trc1_S11,im:Trc1_S11", (MHZ * 1e6, GAMMA.real, GAMMA.imag)),
        ("Freq(Hz),S11(DB),S11(DEG)", (MHZ * 1e6, DB, np.angle(GAMMA, deg=True))),
        ("F MHz,Return Loss (dB),Phase (°)", (MHZ, -DB, np.angle(GAMMA, deg=True))),
        ("MHz,Z", (MHZ, Z)),
        ("MHz,R (k?),X (?)", (MHZ, Z.real / 1e3, Z.imag)),
        ("Frequency (k Hz),R (k_ohm),X", (MHZ * 1e3, Z.real / 1e3, Z.imag)),
        ("Megahertz,Resistance,Reactance", (MHZ, Z.real, Z.imag)),
    ],
)
def test_columns_are_found_by_their_headings(read, header, columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    assert_is_the_load(read("\n".join([header, *rows])))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\r\nR, X by frequency;;\r\n;;\r\nMHz;R;X\r\n4,100;30;-40\r\n;;\r\n14,250;1200,5;500\r\n",
        'kHz,R,X\n"4,100",30,-40\n"14,250","1,200.5",500\n',
        "kHz;R;X\n4.100;30;−40\n14.250;1.200,5;500\n",
        'MHz,R,X\n"4,1",30,-40\n"14,25","1 200,5",500\n',
        "Frequency\tR\tX\t\nMHz\tohm\tohm\t\n14.25\t1200.5\t500\t\n4.1\t30\t-40\t\nEND\n",
        "Frequency, R, X\n4.1 MHz, 30 Ω, -40 Ω\n14250 kHz, 1200.5 Ω, 500 Ω\n",
        "# Freq (MHz)  R  X\n 4.1  30  -40\n 14.25  1200.5  500\n",
        "Start frequency,4.1\nPoints,2\n2024-01-02 10:30\nMHz,R,X\n4.1,30,-40\n14.25,1200.5,500\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert_is_the_load(read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MHz,VSWR\n7,1.5\n", ":1: VSWR alone has no phase"),
        ("MHz,R,|X|\n7,30,40\n", ":1: .*without its sign"),
        ("Frequency (10^6 Hz),R,X\n7,30,40\n", ": this has neither"),
        ("7,30,40\n", ": this has neither"),
        ("Freq,R,X\n7100,30,40\n", ":1: 'Freq' has no unit"),
        ("MHz,Re,Im\n7,0.3,0.4\n", ":1: .*an impedance or a reflection"),
        ("MHz,|Z|,RL,Phase\n7,50,10,45\n", ":1: .*to the impedance or to the reflection"),
        ("MHz,|Z|,Phase\n7,50,0.9\n", ":1: .*degrees or radians"),
        ("MHz,R,X,R\n7,1,2,3\n", ":1: .*keep one"),
        ("MHz,R,X\n7,1,30,5,40\n", ":2: .*semicolons"),
        ('kHz,R,X\n"7,100",30,40\n', ":2: .*decimals or thousands"),
        ("kHz;R;X\n7.100;30,5;40\n", ":2: .*decimals or thousands"),
        ("MHz,R,X\n7,30,40\n8,30\n", ":3: under 'X': the cell is empty"),
        ("MHz,R,X\n7,#DIV/0!,40\n", ":2: under 'R': '#DIV/0!' is not a number"),
        ("MHz,R,X\n7,30,40\n#REF!,30,40\n", ":3: under 'MHz'"),
        ("MHz,R,X\n7,30,40\nkHz,X,R\n8000,1,2\n", ":3: a second table"),
        ("MHz,R,X\n7,30,40\n# kHz,X,R\n8000,1,2\n", ":3: a second table"),
        ("MHz,R,X\n7,-50,0\n", ":2: a value is far too large"),
        ("MHz,R,X\n", ":1: no rows"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"z.csv{message}"):
        read(text)


def test_a_reactance_without_its_sign_is_flagged(read):
    with pytest.warns(LabctlWarning, match="never negative"):
        read("MHz,R,X\n6,50,90\n7,50,2\n8,50,80\n")
