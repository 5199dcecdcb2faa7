"""Touchstone, CITI and text tables."""

import json
import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import acquire
import analysis
from acquire import ReadOptions, SounderError
from tests.helpers import FREQUENCY_HZ, diffuse, noise, paths, s21_of, sounder

AXIS_HZ = np.linspace(3e9, 3.04e9, 11)
S21 = paths([0.01, 0.004], [13, 41], AXIS_HZ)
DB, DEGREES = 20 * np.log10(np.abs(S21)), np.degrees(np.angle(S21))


def rows(*columns, separator=" "):
    return "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in np.column_stack(columns))


def s2p(frequency_hz=AXIS_HZ, s21=S21):
    zero = np.zeros(len(s21))
    return "# Hz S RI R 50\n" + rows(frequency_hz, zero, zero, s21.real, s21.imag, zero + 0.5, zero, zero, zero)


def csv(header, *columns, separator=","):
    return header + "\n" + rows(*columns, separator=separator)


TABLE = csv("Frequency (Hz),re,im", AXIS_HZ, S21.real, S21.imag)
CITI = (
    "CITIFILE A.01.01\nNAME DATA\nVAR FREQ MAG 11\nDATA S[2,1] DBANGLE\nSEG_LIST_BEGIN\nSEG 3e9 3.04e9 11\n"
    f"SEG_LIST_END\nBEGIN\n{rows(DB, DEGREES, separator=',')}END\n"
)
VERSION_2 = (
    "[Version] 2.0\n# GHz S DB\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] 11\n"
    "[Reference] 50\n50\n[Matrix Format] Lower\n[Network Data]\n"
    f"{rows(AXIS_HZ / 1e9, DB * 0, DB, DB, DEGREES, DB, DB)}[End]\n"
)
GOOD = {
    "plain.s2p": s2p(),
    "UPPER.S2P": s2p().upper().replace("# HZ S RI", "! Port Impedance\n  # RI S HZ"),
    "comma.s2p": s2p().replace(".", ","),
    "noise.s2p": s2p() + "3e9 1 0.5 20 0.3\n3.1e9 1 0.5 20 0.3\n",
    "falling.s2p": s2p(AXIS_HZ[::-1], S21[::-1]),
    "overlap.s2p": s2p(AXIS_HZ[:7], S21[:7]) + s2p(AXIS_HZ[4:], S21[4:]),
    "wrapped.s2p": s2p().replace(" 0.5 ", "\n0.5 "),
    "triangle.ts": VERSION_2,
    "segments.cti": CITI,
    "plain.csv": TABLE,
    "title.CSV": "Room 12, link 3\nPoints,11\n\n" + TABLE.replace("\n", "\n,,\n", 3) + "\nEnd of data\n",
    "german.csv": csv("Phase [°];Frequenz [GHz];Betrag [dB]", DEGREES, AXIS_HZ / 1e9, DB, separator=";").replace(
        ".", ","
    ),
    "spaces.dat": csv("# f (MHz)  |S21|  S21 phase (rad)", AXIS_HZ / 1e6, abs(S21), np.angle(S21), separator="  "),
    "units.txt": csv("freq\tS21\tS21\nGHz\tdB\tdeg", AXIS_HZ / 1e9, DB, DEGREES, separator="\t"),
    "rs.csv": csv("freq[Hz];db:Trc1_S21;ang:Trc1_S21;", AXIS_HZ, DB, DEGREES, separator=";"),
    "index.csv": csv(",frequency_hz,S21_real,S21_imag", np.arange(11), AXIS_HZ, S21.real, S21.imag),
    "grouped.csv": "freq,re,im\n"
    + "".join(f'"{f:,.0f}",{s.real},{s.imag}\n' for f, s in zip(AXIS_HZ, S21, strict=True)),
    "blocks.csv": "".join(
        f"BEGIN CH{n}_DATA\n{csv('Freq(Hz),S21(DB),S21(DEG)', AXIS_HZ[part], DB[part], DEGREES[part])}END\n\n"
        for n, part in enumerate([slice(6), slice(5, 11)])
    ),
}


def imported(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "r.db").unlink(missing_ok=True)
    return acquire.load_sweeps(acquire.import_sweeps(folder / name, folder / "r.db", options=ReadOptions(**options)))


def test_every_sample_file_gives_its_expected_values(shared_data, tmp_path):
    expected = json.loads((shared_data / "formats" / "expected.json").read_text())
    assert len(expected) > 20
    for name, values in expected.items():
        content = (shared_data / "formats" / name).read_bytes()
        if values.get("refuse"):
            with pytest.raises(SounderError, match=f"{name} has no phase"):
                imported(tmp_path, name, content)
            continue
        sweeps = imported(tmp_path, name, content, parameter=values["parameter"])
        table = np.c_[sweeps.frequency_hz, sweeps.s21[0].real, sweeps.s21[0].imag]
        assert len(table) == values["points"], name
        np.testing.assert_allclose(table[[0, -1]], [values["first"], values["last"]], rtol=1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("name", GOOD)
def test_the_same_sweep_however_it_was_saved(tmp_path, name):
    for encoding, line_end in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("latin-1", "\r")]:
        sweeps = imported(tmp_path, name, GOOD[name].replace("\n", line_end).encode(encoding))
        np.testing.assert_array_equal(sweeps.frequency_hz, AXIS_HZ)
        np.testing.assert_allclose(sweeps.s21[:], [S21], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("cut.s2p", s2p()[:-20], "line 12: .* numbers in place of 9"),
        ("text.s2p", s2p().replace("0.5", "oops", 1), "line 2"),
        ("bare.s2p", s2p().partition("\n")[2], "no option line"),
        ("four.s4p", s2p(), "port count"),
        ("one.s1p", "# GHz S RI\n1 0 0\n", "holds no S21, but S11"),
        ("short.ts", VERSION_2.replace("cies] 11", "cies] 12"), "states 12 frequencies"),
        ("hang.ts", VERSION_2.partition("50\n[Matrix")[0], "must list 2 resistances"),
        ("cut.cti", CITI[:-40], "is it cut"),
        ("magnitude.csv", csv("freq,S21(dB)", AXIS_HZ, DB), "no phase"),
        ("other.csv", csv("freq,S43(re),S43(im)", AXIS_HZ, DB, DB), "holds no S21, but S43"),
        ("bare.csv", rows(AXIS_HZ, DB, DEGREES), "--columns"),
        ("unitless.csv", csv("freq,re,im", AXIS_HZ / 1e9, DB, DB), "--frequency-unit"),
        ("phase.csv", csv("freq,mag,phase", AXIS_HZ, abs(S21), np.angle(S21)), "degrees or radians"),
        ("hole.csv", TABLE.replace("3004000000,", "3004000000,n/a,"), "line 3"),
        ("garbled.csv", TABLE.replace("\n3004", "\nx\n3004"), "line 3"),
        ("first.csv", "freq,re,im\n2996000000,n/a,n/a\n" + TABLE.partition("\n")[2], "line 2"),
        ("last.csv", TABLE + "3044000000\n", "line 13"),
        ("either.csv", "freq (GHz);re;im\n3,004;1;2\n3,008;1;2\n", "could be 3004.0 or 3.004"),
        ("twice.csv", csv("freq,re:Trc1_S21,im:Trc1_S21,re:Trc2_S21,im:Trc2_S21", AXIS_HZ, DB, DB, -DB, DB), "choose"),
    ],
    ids=lambda value: value[:14],
)
def test_what_would_need_a_guess_is_refused_with_its_cause(tmp_path, name, content, message):
    with pytest.raises(SounderError, match=f"(?s){name}.*{message}"):
        imported(tmp_path, name, content)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_flags_settle_what_a_table_leaves_open(tmp_path):
    sweeps = imported(tmp_path, "a.txt", rows(DB, AXIS_HZ / 1e6, DB, DEGREES), columns=("skip", "MHz", "dB", "deg"))
    np.testing.assert_allclose(sweeps.s21[0], S21)
    sweeps = imported(tmp_path, "a.csv", csv("freq,re,im", AXIS_HZ / 1e9, DB, DB), frequency_unit="GHz")
    np.testing.assert_array_equal(sweeps.frequency_hz, AXIS_HZ)


def test_a_pickle_named_s2p_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    with pytest.raises(SounderError):
        imported(tmp_path, "trap.s2p", pickle.dumps(Trap(), protocol=0))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("ports", "version", "form"), [(2, "1.0", "db"), (3, "1.0", "ma"), (4, "2.0", "ri"), (12, "1.0", "ri")]
)
def test_any_port_count_as_scikit_rf_writes_it(tmp_path, ports, version, form):
    network = skrf.Network(f=AXIS_HZ, f_unit="Hz", s=noise(np.random.default_rng(0), 11, ports, ports), name="n")
    text = network.write_touchstone(return_string=True, version=version, form=form)
    sweeps = imported(tmp_path, f"n.s{ports}p", text, parameter=f"S{ports},1")
    np.testing.assert_allclose(sweeps.s21[0], network.s[:, -1, 0])


def test_a_series_resistor_given_as_admittances(tmp_path):
    assert imported(tmp_path, "r.y2p", "# GHz Y RI R 50\n1 1 0 -1 0 -1 0 1 0\n").s21[0] == pytest.approx([2 / 3])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noise.s2p", "triangle.ts", "segments.cti", "german.csv", "blocks.csv"])
def test_any_edit_gives_sweeps_or_a_clean_error(tmp_path, name):
    @given(st.integers(0, len(GOOD[name])), st.integers(0, 40), st.text(' \n\t,;.#![]"-e09°\0', max_size=5))
    def edit(at, removed, inserted):
        try:
            assert len(imported(tmp_path, name, GOOD[name][:at] + inserted + GOOD[name][at + removed :]).frequency_hz)
        except SounderError as error:
            assert str(tmp_path) in str(error)

    edit()


@pytest.fixture
def folder(tmp_path):
    """Sub-band files of 8 positions, and their reference, through a chain that colours the sweeps."""
    channel, chain = diffuse(np.random.default_rng(0), 8, 10) / 1e3, paths([30, 3], [24, 26])
    (tmp_path / "set").mkdir()
    for band in range(3):
        part = slice(500 * band, 500 * band + 501)
        (tmp_path / "set" / f"ref{band}.s2p").write_text(s2p(FREQUENCY_HZ[part], chain[part] / 100))
        for index, s21 in enumerate(channel * chain):
            name = f"x{5 * (index % 4) - 5}_y{index // 4}.5_b{band}.s2p"
            (tmp_path / "set" / name).write_text(s2p(FREQUENCY_HZ[part], s21[part]))
    return tmp_path / "set", channel


def import_folder(folder, *more):
    references = [word for path in sorted(folder.glob("ref*")) for word in ("--reference", path)]
    placing = more or ("--pattern", "x{x}_y{y}_b{band}.s2p", "--unit", "cm")
    return sounder("import", folder, "--out", folder.parent / "r.db", "--attenuation", "40dB", *references, *placing)


def test_a_folder_of_sub_bands_is_placed_stitched_calibrated_and_fitted(folder):
    folder, channel = folder
    assert import_folder(folder).status == 0
    sweeps = acquire.load_sweeps(folder.parent / "r.db")
    np.testing.assert_allclose(sweeps.s21[:], channel, rtol=1e-8)
    np.testing.assert_array_equal(sweeps.position_m[[0, 7]], [(-0.05, 0.005), (0.1, 0.015)])
    assert sweeps.warnings == ()
    assert analysis.fit_gamma(sweeps).model.parameters["decay_ns"] == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("file,x_cm,y_cm", "{name},{x},{y}", ()),
        ("Positions\n\nY [cm];Filename;X [cm]", "{y};D:\\data\\{name};{x}", ()),
        ("name\tx\ty", "{stem}\t{x}\t{y}", ("--unit", "cm")),
        ("file,x,y\n,[cm],[cm]", "{name},{x},{y}", ()),
        ("file,x,y", "{name},{x} cm,{y}cm", ()),
    ],
)
def test_positions_from_a_table(folder, header, row, flags):
    folder, channel = folder
    lines = [header]
    for path in sorted(folder.glob("x*")):
        x, y = (part[1:] for part in path.stem.split("_")[:2])
        lines.append(row.format(name=path.name, stem=path.stem, x=x, y=y.replace(".", "," if ";" in row else ".")))
    (folder / "where.csv").write_text("\n".join(lines), encoding="utf-16")
    assert import_folder(folder, "--positions", folder / "where.csv", *flags).status == 0
    sweeps = acquire.load_sweeps(folder.parent / "r.db")
    np.testing.assert_allclose(sweeps.s21[:][np.lexsort(sweeps.position_m.T)], channel, rtol=1e-8)
    assert sweeps.position_m.max(axis=0).tolist() == [0.1, 0.015]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.unlink(), "a sub-band is missing"),
        (lambda file: file.write_text("".join(file.read_text().splitlines(True)[:300])), "x5_y1.5_b1.s2p"),
        (lambda file: (file.parent / "ref1.s2p").unlink(), "the reference has no point at 4.004 GHz"),
    ],
    ids=["missing", "cut at a line end", "reference missing"],
)
def test_an_incomplete_set_is_named_and_leaves_nothing_behind(folder, spoil, message):
    folder = folder[0]
    spoil(folder / "x5_y1.5_b1.s2p")
    result = import_folder(folder)
    assert (result.status, message in result.err) == (1, True)
    assert list(folder.parent.iterdir()) == [folder]


def test_positions_in_folder_names_with_duplicates_and_repeats(tmp_path):
    for name, gain in [("10mm/a", 1), ("2mm/a", 2), ("2mm/b", 2)]:
        (tmp_path / "in" / name).mkdir(parents=True)
        table = csv("Freq(Hz),S43(REAL),S43(IMAG)", AXIS_HZ, gain * S21.real, gain * S21.imag)
        (tmp_path / "in" / name / "trace.csv").write_text(table)
    options = ReadOptions(parameter="s43", unit="mm")
    recording = acquire.import_sweeps(tmp_path / "in", tmp_path / "r.db", pattern="{x}mm", options=options)
    assert [visit.position_m for visit in recording.positions] == [(0.002, 0), (0.002, 0), (0.01, 0)]
    assert ["duplicate" in recording.warnings()[0], "repeat a position" in recording.warnings()[1]] == [True, True]


def test_an_uneven_axis_imports_and_exports_but_is_analysed_only_on_request(tmp_path):
    frequency_hz = np.delete(FREQUENCY_HZ, [400, 900])
    sweeps = imported(tmp_path, "a.s2p", s2p(frequency_hz, paths([1, 0.5], [90, 100], frequency_hz)))
    acquire.export(tmp_path / "r.db", tmp_path / "a.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["frequency_hz"], frequency_hz)
    with pytest.raises(analysis.AnalysisError, match="--resample"):
        analysis.metrics(sweeps)
    np.testing.assert_allclose(s21_of(tmp_path / "r.db", resample=True)[0], paths([1, 0.5], [90, 100]), atol=1e-3)
