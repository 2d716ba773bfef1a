"""Measured spectra, in the forms in which they arrive."""

from pathlib import Path

import numpy as np
import pytest

import hpcesr
from hpcesr import InputError
from hpcesr.measured.reading import read_measured

X = np.linspace(3375, 3425, 21)
Y = np.round(-(X - 3400) * np.exp(-((X - 3400) ** 2) / 50), 4)


def table(title, row, comma=False):
    rows = "\n".join(row.format(x=x, y=y, k=k + 1) for k, (x, y) in enumerate(zip(X, Y)))
    return title + "\n" + (rows.replace(".", ",") if comma else rows) + "\n"


@pytest.mark.parametrize(
    "saved",
    [
        table("field_G,signal", "{x},{y}").encode(),
        table("Probe Müller\n12 März 2024\nB (G);Signal", "{x};{y};", comma=True).encode("cp1252"),
        table("B / G\tsignal", "{x}\t{y}", comma=True).replace("\n", "\r\n").encode("utf-16"),
        table('"B [G]","signal"', '"{x}","{y}"', comma=True).encode("utf-8-sig"),
        table("index   Field [G]   Intensity []", " {k}   {x:.6e}   {y}").encode(),
        table("Field Signal\ngauss a.u.", "{x} {y}").replace("-", "−").encode() + b"end of data\n",
    ],
    ids=range(6),
)
def test_column_text(folder, saved):
    Path("data.txt").write_bytes(saved)
    found = read_measured(Path("data.txt"))
    np.testing.assert_allclose([found.x, found.y], [X, Y])
    assert found.unit == "G"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("field,signal", "{x},{y}"), "--data-unit"),
        (table("Centre field (G): 3400", "{x} {y}"), "--data-unit"),
        (table("B (G),signal", "{x},{y}").replace("3400.0,", "34OO,"), "line 12"),
        (table("B (G)", "{x}"), "two columns"),
        (table("B (G),signal", "{x},{y}").replace("3380.0,", "3380.0,x"), "line 4"),
    ],
    ids=range(5),
)
def test_what_cannot_be_known_is_not_guessed(folder, text, message):
    Path("data.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_measured(Path("data.txt"))


def test_bruker_files(folder):
    keys = "BSEQ BIG\nIKKF REAL\nIRFMT D\nXTYP IDX\nYTYP NODATA\nZTYP NODATA\nXPTS 21\nXMIN 3375\nXWID 50\nXUNI 'G'\n"
    Path("a.DSC").write_text("#DESC 1.2\n" + keys + "MWFQ 9.5e+09\n")
    Y.astype(">f8").tofile("a.DTA")
    Path("b.par").write_text("DOS  Format\nANZ 21\nJSS 0\nGST 3375\nGSI 50\nJUN G\nRES 21\nMF 9.5\n")
    Y.astype("<f4").tofile("b.spc")
    for name in ("a.DSC", "a.DTA", "b.par", "b.spc"):
        found = read_measured(Path(name))
        np.testing.assert_allclose([found.x, found.y], [X, Y], rtol=1e-6)
        assert (found.unit, found.frequency) == ("G", 9.5)
    Path("b.par").write_text("DOS  Format\nANZ 21\nJSS 0\nHCF 3400\nRES 21\n")
    with pytest.raises(InputError, match="no sweep range"):
        read_measured(Path("b.par"))


def read(text, **options):
    Path("data.txt").write_text(text, "utf-8")
    return read_measured(Path("data.txt"), **options)


def assert_is_the_line(found):
    np.testing.assert_allclose([found.x, found.y], [X, Y], rtol=1e-6)


def rows(title, *columns, separator=","):
    return title + "\n" + "".join(separator.join(f"{value:.9g}" for value in row) + "\n" for row in zip(*columns))


COUNT = np.arange(len(X))
OTHER = np.exp(-((X - 3400) ** 2) / 50)
TITLED = {
    "cropped index": rows("  index   Field [G]   Intensity []\n", COUNT + 301, X, Y, separator="   "),
    "g column": rows("Field (G),g-factor,Intensity", X, 6787 / X, Y),
    "time first": rows("Time (s),Field (G),Signal", 1.5 * COUNT, X, Y),
    "time first, spaces": rows("# Elapsed time (s) Magnetic field (G) Signal", 1.5 * COUNT, X, Y, separator=" "),
    "signal first": rows("Signal,B (G)", Y, X),
    "quadrature first": rows("B (G),Quadrature,In-phase signal", X, OTHER, Y),
    "fit first": rows("B (G),Simulated intensity,Data", X, OTHER, Y),
    "logged temperature": rows("T (K),B (G),CuO", 4 + 0.01 * COUNT, X, Y),
    "logged frequency": rows("Frequency (GHz),B (G),CuO", 9.5 + 1e-6 * COUNT, X, Y),
    "one slice": rows("X [G]\tY []\tIntensity", X, 0 * X, Y, separator="\t"),
    "units row": rows("Field,Signal\nG,a.u.\n,sample A", X, Y),
    "units row with time": rows("Time\tField\tSignal\n[s]\t[G]\t", COUNT, X, Y, separator="\t"),
    "falling": rows("B (G),Signal", X[::-1], Y[::-1]),
    "pandas": rows(",field_G,signal", COUNT, X, Y),
    "R": rows('"field_G" "signal"', COUNT + 1, X, Y, separator=" "),
    "time stamps": table("Clock;B (G);Signal", "12:00:{k:02};{x};{y}"),
    "temperatures as titles": rows("B (G),10 K", X, Y),
    "lower case": rows("field (g),signal", X, Y),
    "prose": rows("Absorption spectrum(G)", X, Y, separator=" "),
    "heading": rows("# field swept, in G", X, Y, separator=" "),
}


@pytest.mark.parametrize("name", TITLED)
def test_columns_are_read_by_title(folder, name):
    found = read(TITLED[name])
    assert_is_the_line(found)
    assert (found.unit, found.warnings) == ("G", [])


@pytest.mark.parametrize(
    "columns", [(X, Y), (Y, X), (COUNT, X, Y), (X, 0 * X, Y), (X, Y, OTHER), (X, Y, OTHER.cumsum())], ids=range(6)
)
def test_columns_without_titles_are_told_by_their_values(folder, columns):
    assert_is_the_line(read(rows("", *columns), unit="G"))


def test_a_field_in_steps_of_one_is_no_row_number(folder):
    found = read(rows("B (mT),signal,quadrature", COUNT, Y, OTHER))
    np.testing.assert_allclose([found.x, found.y], [COUNT, Y])


@pytest.mark.parametrize(("title", "unit"), [("H (Oe)", "Oe"), ("H / kOe", "kOe"), ("Field [oersted]", "Oe")])
def test_oersted(folder, title, unit):
    assert read(rows(f"{title},dP/dH", X, Y)).unit == unit


def test_the_first_whole_sweep_is_taken(folder):
    for back in (slice(None, None, -1), slice(None)):  # down again, or up once more
        found = read(rows("B (G),Signal", np.append(X, X[back]), np.append(Y, np.roll(Y, 2)[back])))
        assert_is_the_line(found)
        assert "2 sweeps" in found.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        rows("Time (s),Signal", X, Y),
        rows("time,signal", X, Y),
        rows("t / us\techo", X, OTHER.cumsum(), separator="\t"),
        rows("X,Y\nns,V", X, Y),
        rows("# Decay of the echo after one pulse (ns)", X, Y, separator=" "),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("options", [{}, {"unit": "G"}, {"unit": "G", "columns": "1,2"}], ids=range(3))
def test_a_time_is_never_a_field(folder, text, options):
    with pytest.raises(InputError, match="is a time"):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows("", 1.5 * COUNT, X, Y), {"unit": "G"}, "which column is the axis.*--data-columns"),
        (rows("g-factor,Intensity", 6787 / X, Y), {"unit": "G"}, "neither a field"),
        (rows("Temperature (K),Intensity", X, Y), {}, "neither a field"),
        (rows("Time (s),Field (G),Signal", COUNT, 3400 + COUNT % 2, Y), {}, "does not rise or fall"),
        (rows("B (G),Signal", X, 0 * Y), {}, "constant"),
        (rows("B (G),Signal", X, Y), {"unit": "mT"}, "--data-unit.*in G"),
        (rows("B (G),Signal", X, Y), {"columns": "B,Echo"}, 'no "Echo".*2 "Signal"'),
        (rows("B (G),Signal", X, Y), {"columns": "1,3"}, 'no "3"'),
        (rows("B (G),Signal", X, Y), {"columns": "1,1"}, "cannot be the signal"),
        (rows("B (G),Signal", X, Y), {"columns": "1,2,3"}, "expected X,Y"),
        (table("index,B (G),Signal", "{k},{x},{y}").replace("3380.0,", "3380.0,x"), {}, "line 4"),
        (table("B (G)\tSignal", "{x:,.0f}\t{y}"), {}, "decimals or thousands"),
        (table("B (G);Signal", "{x:_.0f};{y}", comma=True).replace("_", "."), {}, "decimals or thousands"),
        (table("B (G)\tSignal", "{x:_}\t{y}").replace("_", " "), {}, "thousands separators"),
    ],
    ids=range(14),
)
def test_what_the_file_does_not_say_is_asked(folder, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("columns", ["1,3", "3", "B,second", "b (g), Second"])
def test_columns_are_chosen_by_title_or_number(folder, columns):
    text = rows("B (G),first,second", X, OTHER, Y)
    assert '"first" is taken' in read(text).warnings[0]
    assert_is_the_line(read(text, columns=columns))
    assert read(text, columns=columns).warnings == []


@pytest.mark.parametrize(
    ("header", "frequency"),
    [
        ("ModulationFreq;100000\nFrequency;9.8\n\nMeas", 9.8),
        ("# Mod. frequency: 100 kHz, MW frequency: 9,8 GHz", 9.8),
        ("Frequency (MHz) = 9800", 9.8),
        ("MWFQ 9.8e+09", 9.8),
        ("% CuO at 9.8 GHz and 4 K", 9.8),
        ("Modulation frequency 100", None),
    ],
)
def test_a_frequency_in_the_header(folder, header, frequency):
    assert read(rows(header + "\nB (G);Signal", X, Y, separator=";")).frequency == pytest.approx(frequency)


def bes3t(data, name="a.DSC", **keys):
    usual = {"BSEQ": "BIG", "IKKF": "REAL", "IRFMT": "D", "XTYP": "IDX", "XPTS": 21, "XMIN": 3375, "XWID": 50}
    keys = usual | {"XUNI": "'G'"} | keys
    Path(name).write_text("#DESC\t1.2\n" + "".join(f"{key}\t{value}\n" for key, value in keys.items()))
    data.tofile(Path(name).with_suffix(".DTA"))
    return Path(name)


def interleaved(formats, *channels):
    return np.rec.fromarrays(channels, formats=formats)


def test_bes3t_channels_are_taken_apart(folder):
    path = bes3t(interleaved(">f8,>f8", Y, OTHER), IKKF="REAL,REAL", IRFMT="D,D")
    assert_is_the_line(read_measured(path))
    assert "--data-columns" in read_measured(path).warnings[0]
    for columns in ("2", "1,2"):
        np.testing.assert_allclose(read_measured(path, columns=columns).y, OTHER)


def test_the_signal_need_not_be_the_first_channel(folder):
    data = interleaved("<i2,<f8,<f8,<f4,<f4", COUNT, OTHER, OTHER, Y, 2 * OTHER)
    names = "'Temperature','1st Harm 90deg Abs','1st Harm  0deg Abs'"
    path = bes3t(data, BSEQ="LIT", IKKF="REAL,CPLX,CPLX", IRFMT="S,D,F", IRNAM=names, IRUNI="'K','',''")
    assert_is_the_line(read_measured(path))
    assert read_measured(path).warnings == []
    found = read_measured(path, columns="1st Harm 0deg Abs imaginary")
    np.testing.assert_allclose(found.y, 2 * OTHER, rtol=1e-6)


def test_bes3t_with_an_uneven_axis(folder):
    path = bes3t(Y.astype(">f8"), XTYP="IGD", XFMT="D")
    with pytest.raises(InputError, match="a.XGF is missing"):
        read_measured(path)
    (X**2).astype(">f8").tofile("a.xgf")
    np.testing.assert_allclose(read_measured(path).x, X**2)


def test_bes3t_with_mixed_endings_and_one_slice(folder):
    assert_is_the_line(read_measured(bes3t(Y.astype(">f8"), "a.dsc", YTYP="IGD", YPTS=1)))
    assert_is_the_line(read_measured(Path("a.DTA")))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"XUNI": "'ns'"}, "is a time"),
        ({"XUNI": "''", "XNAM": "'Time'"}, "is a time"),
        ({"XUNI": "''", "AXS1": "ETIM"}, "is a time"),
        ({"XUNI": "'MHz'", "XNAM": "'RF'"}, "neither a field"),
        ({"XUNI": "'mW'", "XNAM": "'Microwave Power'"}, "neither a field"),
        ({"YTYP": "IDX", "YPTS": 3}, "not a single spectrum"),
        ({"XPTS": 20}, "168 bytes"),
        ({"IKKF": "REAL,REAL"}, "168 bytes"),
        ({"IRFMT": "A"}, "IRFMT"),
        ({"XWID": 0}, "no sweep range"),
        ({"XMIN": "low"}, "XMIN"),
    ],
    ids=range(11),
)
def test_bes3t_files_that_are_no_field_sweep(folder, keys, message):
    with pytest.raises(InputError, match=message):
        read_measured(bes3t((Y + 1).astype(">f8"), **keys), "G")


@pytest.mark.parametrize("keys", ["GST 3375\rHCF 3400", "HCF 3400\rHSW 50", "GST 3375\rHSW 50", "XXLB 3375\rXXWI 50"])
def test_esp_sweep_ranges(folder, keys):
    Path("b.PAR").write_text(f"JSS 2\r{keys}\r")
    np.round(1e4 * Y).astype(">i4").tofile("b.spc")
    found = read_measured(Path("b.PAR"))
    np.testing.assert_allclose([found.x, found.y / 1e4], [X, Y])


def test_esp_complex_points_and_time_sweeps(folder):
    keys = "DOS  Format\nJSS 16\nANZ 42\nGST 3375\nGSI 50\n"
    Path("b.par").write_text(keys)
    interleaved("<f4,<f4", Y, OTHER).tofile("b.spc")
    assert_is_the_line(read_measured(Path("b.par")))
    Path("b.par").write_text(keys + "JEX Time-Sweep\n")
    with pytest.raises(InputError, match="Time-Sweep"):
        read_measured(Path("b.par"), "G")


FIELD = np.linspace(320, 360, 401)  # mT
LINE = np.exp(-((FIELD - 339.38) ** 2) / (2 * 3.572**2))  # g = 2 at 9.5 GHz, under a window of 100 MHz
SLOPE = np.gradient(LINE)
NOISE = np.random.default_rng(1).normal(size=len(FIELD))


def free_spin(name, **experiment):
    tables = {"system": {"size": 1, "g": 2.0}, "method": {"name": "ed"}, "spectrum": {"resolution": "100 MHz"}}
    hpcesr.run(tables | {"experiment": {"temperature": 10} | experiment}, name, quiet=True)


SWEEP = {"frequency": "9.5 GHz", "field": {"start": "300 mT", "stop": "380 mT", "points": 161}}


@pytest.fixture
def xband(folder):
    free_spin("xband.h5", **SWEEP)


def exported():
    titles, *lines = (line.split(",") for line in Path("out.csv").read_text().splitlines())
    return dict(zip(titles, np.array(lines).T))


@pytest.mark.parametrize(
    ("title", "y", "option", "name"),
    [
        ("absorption", LINE + 0.15 * NOISE, "", "chi"),
        ("Signal", LINE + 0.15 * NOISE, "", "chi"),
        ("absorption", LINE + 0.03 * FIELD, "", "chi"),
        ("Signal", SLOPE + 0.005 * NOISE, "", "derivative"),
        ("MW_Absorption []", SLOPE, "", "derivative"),
        ("absorption", SLOPE, "", "derivative"),
        ("dP/dB", LINE, "", "derivative"),
        ("Signal", SLOPE, "--data-kind absorption", "chi"),
        ("absorption", LINE, "--data-kind derivative", "derivative"),
    ],
    ids=range(9),
)
def test_absorption_or_derivative(cli, xband, title, y, option, name):
    Path("data.csv").write_text(rows(f"B (mT),{title}", FIELD, y))
    cli(f"export xband.h5 --data data.csv -o out.csv {option}")
    assert list(exported())[-1].startswith(f"measured_{name} ")


@pytest.mark.parametrize(("y", "computed"), [(LINE, "chi (1/K)"), (SLOPE, "derivative (1/(K T))")], ids=range(2))
def test_export_holds_the_data_on_the_computed_axis(cli, folder, y, computed):
    free_spin("scan.h5", temperature=[10, 20], **SWEEP)
    Path("=a,b.csv").write_text(rows("H (kOe),Signal", FIELD / 100, 7 + 40 * y))
    cli("export scan.h5 --data =a,b.csv --unit mT -o out.csv")
    found = exported()
    measured, field = found[f"measured_{computed}"], found["field (mT)"].astype(float)
    np.testing.assert_array_equal(measured != "", (field >= 320) & (field <= 360))
    first = (measured != "") & (found["temperature (K)"] == "10")
    expected = found[computed][first].astype(float)
    np.testing.assert_allclose(measured[first].astype(float), expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("command", ["plot xband.h5 -o out.png", "export xband.h5 -o out.csv"])
def test_both_commands_warn_and_refuse_alike(cli, xband, command):
    Path("data.csv").write_text(rows("Frequency;9.8\n\nBField [mT];MW_Absorption []", FIELD, SLOPE, separator=";"))
    assert "at 9.8 GHz, not 9.5" in cli(f"{command} --data data.csv --data-columns 1,2")
    assert "--range" in cli(f"{command} --data data.csv --unit mT --range 300 310", 2)
    assert "--kind spectrum" in cli(f"{command} --data data.csv --kind line", 2)
    for option in ("--data-unit mT", "--data-columns 1,2", "--data-kind absorption"):
        assert "needs --data" in cli(f"{command} {option}", 2)
    Path("data.csv").write_text(rows("B (T),Signal", FIELD, SLOPE))
    assert "lies outside" in cli(f"{command} --data data.csv", 2)


def test_a_spectrum_in_frequency(cli, folder):
    free_spin("fixed.h5", field="339.38 mT")
    Path("data.csv").write_text(rows("B (mT),Frequency (GHz),Signal", 339.38 + 0 * FIELD, FIELD * 9.5 / 339.38, LINE))
    cli("export fixed.h5 --data data.csv --unit GHz --range 9.2 9.8 -o out.csv")
    measured, chi = (exported()[name].astype(float) for name in ("measured_chi (1/K)", "chi (1/K)"))
    np.testing.assert_allclose(measured, chi, atol=0.03 * chi.max())
    assert "only a field sweep" in cli("export fixed.h5 --data data.csv --data-kind derivative -o out.csv", 2)
    Path("data.csv").write_text(rows("B (mT),Signal", FIELD, LINE))
    assert "the result's is a frequency" in cli("export fixed.h5 --data data.csv -o out.csv", 2)


def test_export_spares_both_files_of_a_pair(cli, xband):
    bes3t(Y.astype(">f8"))
    assert "overwrite" in cli("export xband.h5 --data a.DSC -o a.DTA", 2)
