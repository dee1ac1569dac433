import numpy as np
import pytest

from labctl.errors import InputError, LabctlWarning
from labctl.io.networks.touchstone import read_network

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
        ("F(MHz),R,jX,Ga,F/B", (MHZ, Z.real, Z.imag, DB, DB)),
        ("Frequency in MHz,Rseries,Xseries", (MHZ, Z.real, Z.imag)),
        ("Freq(MHz),|Zs|,<Zs,|Rho|", (MHZ, abs(Z), np.angle(Z, deg=True), abs(GAMMA))),
        ("freq[Hz],re:Trc1_Z<-S11,im:Trc1_Z<-S11", (MHZ * 1e6, Z.real, Z.imag)),
        ("! Stimulus(Hz), S11 R(Ohm), S11 X(Ohm)", (MHZ * 1e6, Z.real, Z.imag)),
        ("MHz,S11 real (50 ohm),S11 imag (50 ohm)", (MHZ, GAMMA.real, GAMMA.imag)),
        ("% MHz,Re(Z)/Ohm,-Im(Z)/Ohm", (MHZ, Z.real, -Z.imag)),
        ("frequency,s11", (MHZ * 1e6, GAMMA)),
        ("Frequenz [MHz],Realteil [Ohm],Imaginärteil [Ohm]", (MHZ, Z.real, Z.imag)),
        ("Частота (МГц),R (кОм),X (Ом)", (MHZ, Z.real / 1e3, Z.imag)),
        ("MHz,R (kƒ¶),X", (MHZ, Z.real / 1e3, Z.imag)),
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
        "#Frequency(MHz);R;X\r\n4.100000,30.00,-40.00\r\n14.250000,1200.50,500.00\r\n",
        '/"Freq(MHz)" "Rs" "Xs"/\n4.1 30 -40\n14.25 1200.5 500\n',
        "Freq MHz   R ohm   X ohm\n4.1 30 -40\n14.25  1200.5  500\n",
        "% f_MHz R X SWR\n4.1 30 -40 3\n14.25 1200.5 500 28\n",
        '"Frequency\n(MHz)","R\n(kohm)","X\n(ohm)"\n4.1,0.03,-40\n14.25,1.2005,500\n',
        "MHz,R,jX\n80 m band,,\n4.1,30 Ω,-j40\n20m\n14.25,1.2005 kΩ,500j\n2 points\n",
        "MHz;Z\n4,1;30-40i\n14,25;1200,5+500i\n",
        'kHz,R,X\n"4,100",30,-40\n"14,250",1200.5,500\n',
        "Z0 = 75 ohm\nMHz,R,X\n4.1,30,-40\n14.25,1200.5,500\n",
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
        ("MHz,Real (mS),Imag (mS)\n7,20,4\n", ":1: no two of the columns"),
        ("MHz,R/50,X/50\n7,1,2\n", ":1: no two of the columns"),
        ("MHz,R,X (pF)\n7,30,400\n", ":1: no two of the columns"),
        ("MHz,Magnitude (%),Phase (deg)\n7,30,40\n", ":1: no two of the columns"),
        ("Z0 = 75 ohm\nMHz,S11 real,S11 imag\n7,0.1,0.2\n", ":2: .*a reference of 75 ohm"),
        ("MHz,S11 real (75 ohm),S11 imag\n7,0.1,0.2\n", ":1: .*a reference of 75 ohm"),
        ("Point MHz R X SWR\n7 30 40 3\n", ":2: the row has 4 cells and the header 5"),
        ("MHz,R,X\n", ":1: no rows"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"z.csv{message}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "MHz,R,X\n6,50,90\n7,50,2\n8,50,80\n",
        "MHz,R,X\n" + "".join(f"{n},50,{abs(40 * n - 150)}\n" for n in range(1, 8)),
        "MHz,Return Loss (dB),Phase (deg)\n6,-3,50\n7,-30,90\n8,-3,50\n",
    ],
)
def test_a_reactance_without_its_sign_is_flagged(read, text):
    with pytest.warns(LabctlWarning, match="never negative"):
        read(text)


def test_theta_beside_a_return_loss_is_the_reflections_only_beyond_90_degrees(read):
    with pytest.raises(InputError, match="could belong to the impedance or to the reflection"):
        read("MHz,Return loss (dB),Theta (deg)\n7,6,-53\n14,20,23\n")
    assert read("MHz,Return loss (dB),Theta (deg)\n7,20,180\n").s[0, 0, 0] == pytest.approx(-0.1)


def test_a_table_from_a_transmission_mode_is_flagged(read):
    with pytest.warns(LabctlWarning, match="transmission mode"):
        read("Frequency(Hz),Transmissionloss(dB),Phase(deg),Rs,Xs\n7000000,-3,20,30,-40\n")
    read("Frequency(Hz),Returnloss(dB),Transmissionloss(dB),Rs,Xs\n7000000,-6,-90,30,-40\n")


@pytest.mark.parametrize(
    "head",
    [
        "MHz,S11 real (Z=50),S11 imag (Z = 50 ohm)",
        "Reference: 10 MHz internal\nMHz,S11 real,S11 imag",
        "Job reference 2024-05\nMHz,S11 real,S11 imag",
        "MHz,S11 real 12/05,S11 imag 12/05",
    ],
)
def test_other_numbers_in_a_header_leave_a_reflection_as_it_is(read, head):
    assert read(f"{head}\n7,0.1,0.2\n").s[0, 0, 0] == pytest.approx(0.1 + 0.2j)
    with pytest.raises(InputError, match="reference of 75 ohm"):
        read(f"Reference: 75\n{head}\n7,0.1,0.2\n")


def test_a_row_of_units_is_no_option_line(read):
    assert read("# Frequency, S11, Phase\n# MHz, dB, deg\n7,-20,90\n").s[0, 0, 0] == pytest.approx(0.1j)
