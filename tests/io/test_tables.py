import contextlib
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_points import dispersion_curve
from jaxseis.io.formats.ratio_files import ratio_curve
from jaxseis.io.tables import headers
from jaxseis.io.tables.reader import read_table
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES

PERIOD, VELOCITY, SIGMA = np.array([[0.5, 1.25, 2.0, 4.0], [0.575, 0.75, 1.234, 2.05], [0.05, 0.075, 0.1, 0.2]])


def read(folder, content, columns=None):
    path = folder / "curve.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    curve = dispersion_curve(dispersion_table(path, columns))
    return np.array([curve.period, curve.velocity, curve.sigma])


FORMS = [
    (["period_s", "velocity_km_s", "sigma_km_s"], [PERIOD, VELOCITY, SIGMA]),
    (["Frequency (Hz)", "Vel [m/s]", "Std"], [1 / PERIOD, 1e3 * VELOCITY, 1e3 * SIGMA]),
    (["Phase velocity (km/s)", "Error (%)", "PERIOD"], [VELOCITY, 100 * SIGMA / VELOCITY, PERIOD]),
    (
        ["wavelength [m]", "c_mean [m/s]", "c_low [m/s]", "c_up [m/s]"],
        1e3 * np.array([PERIOD * VELOCITY, VELOCITY, VELOCITY - SIGMA, VELOCITY + SIGMA]),
    ),
    (["no", "freq", "Slowness (s/km)", "cov"], [np.arange(4), 1 / PERIOD, 1 / VELOCITY, SIGMA / VELOCITY]),
]


@settings(max_examples=300)
@given(
    st.sampled_from(FORMS),
    st.sampled_from(
        [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            (" ", "."),
            ("   ", ","),
            (", ", "."),
            ("|", "."),
        ]
    ),
    st.sampled_from(
        [
            ("utf-8", "Œ"),
            ("utf-8-sig", ""),
            ("utf-16", "測線 2"),
            ("utf-16-le", ""),
            ("cp932", "位相速度の表"),
            ("cp1252", "Été 2024"),
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.booleans(),
)
def test_any_way_of_saving_gives_the_same_curve(tmp_path, form, marks, coding, newline, case, quoted):
    (names, columns), (delimiter, decimal), (encoding, title) = form, marks, coding
    rows = [
        [case(name) for name in names],
        *([f"{x:.10g}".replace(".", decimal) for x in row] for row in np.transpose(columns)),
    ]
    lines = [delimiter.join(f'"{cell}"' if quoted else cell for cell in row) for row in rows]
    text = newline.join([title, *lines[:3], delimiter * 2, *lines[3:]])
    assert_allclose(read(tmp_path, text.encode(encoding)), [PERIOD, VELOCITY, SIGMA], rtol=1e-8)


@pytest.mark.parametrize(
    "head",
    [
        "period_s,velocity_km_s,sigma_m_s\n# frequency_hz,velocity_km_s,sigma",
        "Period,Velocity (km/s),sigma\n# s,km/s,m/s",
        "# Columns: period_s velocity_km_s sigma_m_s",
    ],
)
def test_comments_round_the_header(tmp_path, head):
    assert_allclose(read(tmp_path, f"{head}\n5,0.5,10\n")[:, 0], [5, 0.5, 0.01])


def test_settings_and_swprepost_labels(tmp_path):
    labels = "#love 1,,\n# gauss = .5\n# band = 1-5 Hz\n"
    (tmp_path / "a").write_text(labels + "#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n1,500,10\n")
    curve = dispersion_curve(dispersion_table(tmp_path / "a", None))
    assert (curve.wave[0], curve.mode[0], curve.sigma[0]) == ("love", 1, 0.01)
    assert (curve.table.setting("gauss"), curve.table.setting("band", 2)) == (0.5, (1, 5))


def test_a_workbook_that_starts_at_b3(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Site 7"],
        [],
        [None, "Period", "Velocity", "Sigma"],
        [None, "s", "km/s"],
        *([None, *x] for x in zip(PERIOD, VELOCITY, SIGMA, strict=True)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_allclose(read(tmp_path, (tmp_path / "book.xlsx").read_bytes()), [PERIOD, VELOCITY, SIGMA])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("period,velocity\n1,2\n", r"'velocity' has no unit.*columns = \[\"period_s\", \"velocity_km_s\"\]"),
        ("1 2\n3 4\n", r"no header.*columns = \["),
        ("period_s,velocity_km_s\n1,2\n2,nan\n", "line 3: velocity_km_s is NaN"),
        ("period_s,velocity_km_s\n1,2.o\n2,3\n", "line 2: .*'2.o' is not a number"),
        ("period_s,velocity_km_s\n1,2\nsee note\n2,3\n", "line 3"),
        ("period_s,velocity_km_s\n#DIV/0!,2\n2,3\n", "line 2: .*not a number"),
        ("period_s,velocity_km_s\n1 s,2 km/s\n2,3\n", "line 2: .*not a number"),
        ("# Mode 0\nperiod_s,velocity_km_s\n1,2\n# Mode 1\n1,3\n", "line 4: another curve"),
        ("Frequency,Velocity\nkHz,m/s\n1,2\n", "line 2: the unit of 'Frequency kHz'"),
        ("Point No period_s velocity_km_s\n1 2 3\n", "4 names, but the rows have 3"),
        ("# mode = 1 or 2\nperiod_s,velocity_km_s\n1,2\n", "must give 1"),
        ("period_s,velocity_km_s\n1,\n2,3\n", "line 2: .*missing"),
        ("period_s,velocity_km_s\n0,5,1,2\n", "line 2: .* has 4 values"),
        ("period_s;velocity_m_s\n1;1,234\n2;2,100\n", "line 2: .*decimals or thousands"),
        ("period_s;velocity_m_s\n0,5;1.234\n", "decimals or thousands"),
        ("period_s,velocity_km_s\n-1,2\n", "line 2: the period must be positive"),
        ("period_s,vel_km_s,c_m_s\n1,2,3\n", "same quantity"),
        ("period_s,velocity_km_s\n", "no rows"),
        (b"\x01\x00\x00\x02\xff\x03\x04\x05" * 9, "binary"),
        ("", "empty"),
        pytest.param("period_s,velocity_km_s\n" + "1,2\n" * 500_001, "rows; the limit", id="long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, content, cause):
    with pytest.raises(js.InputError, match=f"curve.txt.*{cause}"):
        read(tmp_path, content)


def test_zeros_that_mean_no_value_are_pointed_out(tmp_path):
    with pytest.warns(js.InputWarning, match="line 2: a velocity of 0"):
        assert_allclose(read(tmp_path, "2 500\n3 0\n4 250\n", ["frequency_hz", "velocity_m_s"])[:2], [[0.5, 0.25]] * 2)


def test_an_archive_that_expands_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(70 << 20))
    with pytest.raises(js.InputError, match="when unpacked; the limit"):
        read_table(tmp_path / "big.xlsx", headers.DISPERSION)


VOCABULARY = (
    '0 1 -1 2.5 1,5 1e400 1e-320 nan . , ; " # = [ ] R C X SURF96 MODEL.01 period_s velocity_km_s sigma hv f mode'
)
WORDS = [*VOCABULARY.split(), " ", "\t", "\n", "\n"]
SAMPLES = [(EXAMPLES / name).read_text()[:400] for name in ("kanto/phase.csv", "shallow/hv.csv", "kanto/site.toml")]
SAMPLES += ["2\n5 500 200 1800\n0 2000 900 2100\n", "SURF96 R C X 0 2.0 1.5 0.1\n" * 2]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(["", *SAMPLES]))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = (
            text[:start]
            + "".join(draw(st.lists(st.sampled_from(WORDS), max_size=12)))
            + text[start + draw(st.integers(0, 40)) :]
        )
    return text.encode()


@settings(max_examples=500)
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@given(
    damaged()
    | st.binary(max_size=80).map(lambda tail: [b"", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe"][len(tail) % 4] + tail)
)
def test_parsers_give_finite_values_or_a_clear_refusal(tmp_path, content):
    path = tmp_path / "curve.txt"
    readers = [
        lambda: read(tmp_path, content)[:2],
        lambda: read(tmp_path, content, ["period_s", "velocity_km_s"])[:2],
        lambda: ratio_curve(read_table(path, headers.HV))[1:3],
        lambda: js.read_model(path)[:4],
        lambda: [len(js.read_coordinates(path))],
        lambda: [len(prepare(path).notes)],
    ]
    for reader in readers:
        with contextlib.suppress(js.InputError):
            assert np.isfinite(reader()).all()
