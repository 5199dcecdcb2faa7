"""One scan in the tables that analysers, spreadsheets and scripts write."""

import numpy as np
import pytest

import acquire
from acquire import SounderError
from tests.acquire.importing.saved import (
    AXIS_HZ,
    PLACES_MM,
    H,
    assert_is_the_scan,
    decibels,
    degrees,
    imported,
    parts,
    table,
)

GHZ, ONE, OTHER = AXIS_HZ / 1e9, H[0], H[1] * 20
DB, DEG = decibels(ONE), degrees(ONE)
SPAN = {"frequency_hz": (3e9, 4e9)}
BY_POSITION = np.arange(H.size)
BY_FREQUENCY = BY_POSITION.reshape(H.shape).T.ravel()
X, Y, F, NUMBER = np.repeat(PLACES_MM[:, 0], 41), np.repeat(PLACES_MM[:, 1], 41), np.tile(AXIS_HZ, 6), BY_POSITION // 41
RE, IM = H.real.ravel(), H.imag.ravel()


def long(header, *columns, order=BY_POSITION, **style):
    return table(header, *(np.asarray(column)[order] for column in columns), **style)


def each(preamble, header="freq,re,im", columns=lambda row: (AXIS_HZ, row.real, row.imag), **style):
    return "".join(
        preamble.format(n=n, x=x, y=y) + table(header, *columns(row), **style)
        for n, ((x, y), row) in enumerate(zip(PLACES_MM, H, strict=True))
    )


def wide(*names, axis="Freq (Hz)", forms=(np.real, np.imag), **style):
    heads = [name.format(n=n, x=x, y=y) for n, (x, y) in enumerate(PLACES_MM, 1) for name in names]
    return table(style.get("separator", ",").join([axis, *heads]), AXIS_HZ, *parts(H, *forms), **style)


def fieldfox(unit, values):
    return f"! DATA Freq,S21\n! FREQ UNIT MHz\n! DATA UNIT {unit}\nBEGIN\n{table('', AXIS_HZ / 1e6, values)}END\n"


def spelt(form):
    return lambda value: form.format(value.real, value.imag) if isinstance(value, complex) else f"{value:.12g}"


SINGLE = {
    "bare phase": table("Frequency (GHz),S21 (dB),Phase (deg)", GHZ, DB, DEG),
    "bare phases": table("f/GHz,S11 (dB),Phase (deg),S21 (dB),Phase (deg)", GHZ, DB + 30, -DEG, DB, DEG),
    "bare phases last": table("f/GHz,S11 (dB),S21 (dB),Phase (deg),Phase (deg)", GHZ, DB + 30, DB, -DEG, DEG),
    "bare phase first": table("Phase (rad),f/GHz,|S21|", np.angle(ONE), GHZ, abs(ONE)),
    "bare magnitude": table("Freq,S21,Phase(deg)", AXIS_HZ, DB, DEG),
    "two traces": table("freq[Hz];db:Trc1_S21;ang:Trc2_S21", AXIS_HZ, DB, DEG, separator=";"),
    "both forms": table("freq,S21_dB,S21_deg,S21_re,S21_im", AXIS_HZ, DB.round(), DEG.round(), *parts(ONE)),
    "simulator": table('"Freq [GHz]","dB(S(Port2,Port1)) []","ang_deg(S(Port2,Port1)) [deg]"', GHZ, DB, DEG),
    "spanning names": table("Freq,S11,,S21,\nHz,re,im,re,im", AXIS_HZ, *parts([OTHER, ONE])),
    "spanning names 2": table(",S11,,S21,\nFreq,dB,deg,dB,deg", AXIS_HZ, *parts([OTHER, ONE], decibels, degrees)),
    "letters": table("Freq,S11R,S11I,S21R,S21I", AXIS_HZ, *parts([OTHER, ONE])),
    "i and q": table("timestamp,freq,I,Q", "2024-05-01 10:00:00", AXIS_HZ, *parts(ONE)),
    "carrier column": table("center_freq,freq,re,im", 3.5e9, AXIS_HZ, *parts(ONE)),
    "radians": table("freq,mag,phase", AXIS_HZ, abs(ONE), np.angle(ONE)),
    "unwrapped degrees": table("freq,mag,phase", AXIS_HZ, abs(ONE), np.unwrap(DEG, period=360)),
    "loss": table("Freq (Hz),Path loss (dB),Phase (deg)", AXIS_HZ, -DB, DEG),
    "negative loss": table("Freq (Hz),Transmission Loss(dB),Phase(deg),Rs,Xs,|Z|", AXIS_HZ, DB, DEG, 50, 0, 50),
    "both losses": table("Freq,Return Loss(dB),Phase(deg),Insertion Loss(dB),Phase(deg)", AXIS_HZ, 9, -DEG, -DB, DEG),
    "two blocks": "! FILETYPE CSV\n" + fieldfox("dB", DB) + fieldfox("Degrees", DEG),
    "phase block first": table("Freq(Hz),S21(DEG)", AXIS_HZ, DEG) + "\n" + table("Freq(Hz),S21(DB)", AXIS_HZ, DB),
    "titled blocks": table("Real\nFreq,S21", AXIS_HZ, ONE.real) + table("\nImaginary\nFreq,S21", AXIS_HZ, ONE.imag),
    "block for each parameter": table("S11\nfreq,re,im", AXIS_HZ, *parts(OTHER))
    + table("S21\nfreq,re,im", AXIS_HZ, *parts(ONE)),
    "parameter column": table(
        "freq,param,re,im", np.repeat(AXIS_HZ, 2), ["S11", "S21"] * 41, *parts(np.c_[OTHER, ONE].ravel())
    ),
    "settings": table("Start freq (Hz),Stop freq (Hz),Points\n3e9,4e9,41\n\nFreq,re,im", AXIS_HZ, *parts(ONE)),
    "remarks beside": table("freq,re,im", AXIS_HZ, *parts(ONE), "", ["", "", "door open"] + [""] * 38),
    "index last": table("s21,freq,", ONE, AXIS_HZ, np.arange(41)),
    "a + bi": table("freq,H", AXIS_HZ, ONE, cell=spelt("{:.12g} + {:.12g}i")),
    "a + jb": table("freq\tS21", AXIS_HZ, ONE, separator="\t", cell=spelt("{:.12g} + j{:.12g}")),
    "(a,b)": table("# freq S21", AXIS_HZ, ONE, separator=" ", cell=spelt("({:.12g},{:.12g})")),
    "decimal commas": table("Frequenz;S21", AXIS_HZ, ONE, separator=";").replace(".", ","),
    "complex axis": table("", AXIS_HZ + 0j, ONE, separator="  ", cell=spelt("({:.12e}{:+.12e}j)")),
    "rows": "".join(
        table("", name, *row) for name, row in zip(("freq", "re", "im"), (AXIS_HZ, *parts(ONE)), strict=True)
    ),
    "Touchstone": table("# GHz S DB R 50", GHZ, 0, 0, DB, DEG, 0, 0, 0, 0, separator=" "),
    "padded comment": table("! Model\0\0\0\nfreq,re,im", AXIS_HZ, *parts(ONE)),
    "error in a spare column": table("freq,re,im,group delay", AXIS_HZ, *parts(ONE), ["#DIV/0!"] + ["1"] * 40),
}
PLACED = {
    "long": long("x_mm,y_mm,freq_Hz,S21_re,S21_im", X, Y, F, RE, IM),
    "long by frequency": long(
        "f [GHz];X [cm];Y [m];re;im", F / 1e9, X / 10, Y / 1e3, RE, IM, order=BY_FREQUENCY, separator=";"
    ),
    "long with an index": long(",rx_x_mm,rx_y_mm,freq,H", BY_POSITION, X, Y, F, H.ravel(), order=BY_FREQUENCY),
    "long with units below": long(
        "x,y,freq,S21,S21\nmm,mm,Hz,dB,deg", X, Y, F, decibels(H).ravel(), degrees(H).ravel()
    ),
    "long with jitter": long("x_mm,y_mm,freq,re,im", X + 0.01 * (-1) ** BY_POSITION, Y, F, RE, IM),
    "preamble": each("Position {n}: x = {x} mm, y = {y} mm\n"),
    "preamble in comments": "freq re im\n" + each("\n# x={x}mm\n# y={y}mm\n", "", separator=" "),
    "preamble in cells": each("X (mm),{x}\nY (mm),{y}\n"),
    "preamble as a table": each("x_mm,y_mm,z_mm\n{x},{y},900\n"),
    "wide": wide("x{x}mm_y{y}mm_re", "x{x}mm_y{y}mm_im"),
    "a row for each position": table(",".join(["x_mm", "y_mm", *map(str, AXIS_HZ)]), *PLACES_MM.T, *H.T),
    "MDIF": each(
        "END\nVAR x(real) = {x}mm\nVAR y(real) = {y}mm\nBEGIN S\n",
        "% freq(real) S[1,1](complex)\n% S[2,1](complex) PortZ[1](complex)",
        lambda row: (AXIS_HZ, 0, 0, "\n", *parts(row), 50, 0),
        separator=" ",
    ).replace("END", "BEGIN ACDATA\n% F n11x n11y\n1 0 0\nEND", 1)
    + "END\n",
    "CITI": "CITIFILE A.01.01\nVAR y_mm MAG 2\nVAR x_mm MAG 3\nVAR freq MAG 41\nDATA S[2,1] RI\n"
    "VAR_LIST_BEGIN\n0\n15\nVAR_LIST_END\nVAR_LIST_BEGIN\n-20\n0\n20\nVAR_LIST_END\n"
    f"SEG_LIST_BEGIN\nSEG 3e9 4e9 41\nSEG_LIST_END\nBEGIN\n{table('', RE, IM)}END\n",
}
UNPLACED = {
    "stacked": long("freq,re,im", F, RE, IM),
    "in turns": long("freq,re,im", F, RE, IM, order=BY_FREQUENCY),
    "named": long("place,freq,re,im", np.array(list("fedcba"))[NUMBER], F, RE, IM, order=BY_FREQUENCY),
    "turntable": long(
        "Angle (deg),Power (dBm),freq,Mag (dB),Phase (deg)",
        NUMBER * 30,
        0 * F,
        F,
        *parts(H.ravel(), decibels, degrees),
        order=BY_FREQUENCY,
    ),
    "one header": "freq,re,im\n" + each("Sweep {n}\n", ""),
    "labels before each": each("Place,{n}{n}a,{x},{y}\n").replace("11a", "door"),
    "numbers before each": each("{x} {y}\n", "# freq re im", separator=" "),
    "wide": wide("pos{n}_re", "pos{n}_im"),
    "wide by twenties": wide("pos2{n}_re", "pos2{n}_im"),
    "wide by angle": wide("{n}0deg dB", "{n}0deg Phase(deg)", forms=(decibels, degrees)),
    "wide by pandas": wide("Re.{n}", "Im.{n}"),
    "wide with bare phases": wide("S21_{n} (dB)", "Phase (deg)", forms=(decibels, degrees)),
    "wide without names": wide("Real", "Imag"),
    "stored traces": wide("re:Mem{n}[Trc1]_S21", "im:Mem{n}[Trc1]_S21", separator=";").replace("Mem1[Trc1]", "Trc1"),
    "magnitudes first": table(
        ",".join(["freq", *(f"{part}{n}" for part in ("dB", "deg") for n in range(6))]),
        AXIS_HZ,
        *decibels(H),
        *degrees(H),
    ),
    "an axis each": table(",".join(["freq,re,im"] * 6), *(column for row in H for column in (AXIS_HZ, *parts(row)))),
    "complex columns": table("freq,0,1,2,3,4,5", AXIS_HZ, *H),
    "matrix": table("", AXIS_HZ, *H),
    "axis without a name": table(",p0,p1,p2,p3,p4,p5", AXIS_HZ, *H),
    "matrix under its axis": table("", *np.vstack([AXIS_HZ, H]).T),
    "matrix with labels": table(",".join(["", *map(str, AXIS_HZ)]), list("abcdef"), *H.T),
    "two blocks each": "".join(fieldfox("dB", decibels(row)) + fieldfox("Degrees", degrees(row)) for row in H),
}
FLAGGED = {
    "matrix": (table("", *H), SPAN),
    "matrix by rows": (table("", *H.T, separator=" "), SPAN),
    "matrix by pandas": (table(",0,1,2,3,4,5", np.arange(41), *H), SPAN),
    "no axis": (table(",".join(f"re{n},im{n}" for n in range(6)), *parts(H)), SPAN),
    "no axis, long": (long("position,re,im", NUMBER, RE, IM), SPAN),
    "no axis, blank lines": (each("\n", "", parts), SPAN | {"columns": ("re", "im")}),
    "no axis, preambles": (each("Sweep {n}\n", "re,im", parts), SPAN),
    "no header": (table("", GHZ, *parts(H)), {"columns": ("GHz", "re", "im", "...")}),
    "no header, preambles": (each("U,V,W\n{x},{y},0\n"), {"columns": ("Hz", "re", "im")}),
    "unwrapped": (wide("mag{n}", "phase{n}", forms=(abs, lambda z: np.unwrap(np.angle(z)))), {"phase_unit": "rad"}),
    "some traces": (
        wide("p{n}_re", "p{n}_im").replace("\n", ",1,1\n").replace(",1,1", ",ref_re,ref_im", 1),
        {"variable": "p*"},
    ),
}


@pytest.mark.parametrize("name", SINGLE)
def test_one_sweep(tmp_path, name):
    assert_is_the_scan(imported(tmp_path, "a.txt", SINGLE[name]), count=1)


@pytest.mark.parametrize("name", PLACED)
def test_sweeps_with_their_positions(tmp_path, name):
    assert_is_the_scan(imported(tmp_path, "a.txt", PLACED[name]), position_mm=PLACES_MM)


@pytest.mark.parametrize("name", UNPLACED)
def test_sweeps_without_positions(tmp_path, name):
    assert_is_the_scan(imported(tmp_path, "a.txt", UNPLACED[name]))


@pytest.mark.parametrize("name", FLAGGED)
def test_sweeps_that_need_a_flag_get_no_reading_without_it(tmp_path, name):
    content, options = FLAGGED[name]
    assert_is_the_scan(imported(tmp_path, "a.txt", content, **options))
    if options.get("columns") != ("Hz", "re", "im"):
        with pytest.raises(SounderError, match="--"):
            imported(tmp_path, "a.txt", content)


def test_rows_in_any_order(tmp_path):
    order = np.random.default_rng(0).permutation(H.size)
    result = imported(tmp_path, "a.csv", long("x_mm,y_mm,freq,re,im", X, Y, F, RE, IM, order=order))
    np.testing.assert_allclose(result.s21[np.lexsort(result.position_mm.T)], H, rtol=1e-7)


@pytest.mark.parametrize(
    "content", [each("U,V\n{x},{y}\n"), long("U,V,freq,re,im", X, Y, F, RE, IM)], ids=["above", "long"]
)
def test_coordinates_by_other_names_are_pointed_out_and_can_be_named(tmp_path, content):
    assert "differ in U, V" in imported(tmp_path, "a.csv", content).notes
    result = imported(tmp_path, "a.csv", content, x_variable="U", y_variable="V", unit="mm")
    assert_is_the_scan(result, position_mm=PLACES_MM)


def test_columns_that_overrule_the_header_are_said(tmp_path):
    notes = imported(tmp_path, "a.csv", SINGLE["loss"], columns=("Hz", "dB", "deg")).notes
    assert "--columns reads Path loss (dB) as dB" in notes
    assert "--columns" not in imported(tmp_path, "a.csv", SINGLE["radians"], columns=("Hz", "mag", "rad")).notes


def test_sweeps_numbered_past_twelve_are_no_parameters(tmp_path):
    header = ",".join(["freq", *(f"s{n}_{part}" for n in range(1, 25) for part in ("re", "im"))])
    rows = np.vstack([H * gain for gain in (1, 2, 3, 4)])
    np.testing.assert_allclose(imported(tmp_path, "a.csv", table(header, AXIS_HZ, *parts(rows))).s21, rows, rtol=1e-7)


def without_line(text, number):
    lines = text.splitlines(True)
    return "".join(lines[: number - 1] + lines[number:])


PLAIN = table("freq,re,im", AXIS_HZ, *parts(ONE))
REFUSED = {
    "time sweep": (table("Time(s),S21(DB),S21(DEG)", GHZ - 3, DB, DEG), SPAN, "over Time.*--domain"),
    "one frequency": (table("freq,re,im", 3e9, *parts(ONE)), {}, "stays at one frequency"),
    "return loss": (
        table("Freq,Return Loss (dB),Phase (deg)", AXIS_HZ, -DB, DEG),
        {},
        "no S21, but S11 as a return loss",
    ),
    "reflection": (table("Freq,S11 (dB),Real,Imag", AXIS_HZ, DB, *parts(ONE)), {}, "no S21, but S11"),
    "admittances": (table("Freq,Y11,Y12,Y21,Y22", AXIS_HZ, *H[:4]), {}, "no S21, but Y11"),
    "unwrapped": (table("freq,mag,phase", AXIS_HZ, abs(ONE), np.unwrap(np.angle(ONE))), {}, "degrees or radians"),
    "turntable": (long("Angle (deg),freq,S21 (dB)", NUMBER * 30, F, decibels(H).ravel()), {}, "has no phase"),
    "unknown names": (table("Frequency, Formatted Data, Formatted Data", AXIS_HZ, DB, DEG), {}, "Say what.*--columns"),
    "error first": (PLAIN.replace("3000000000", "#DIV/0!"), {}, "line 2: '#DIV/0!'"),
    "error last": (PLAIN.replace("4000000000", "#N/A"), {}, "line 42: '#N/A'"),
    "error row": (PLAIN + "#WERT!,#WERT!,#WERT!\n", {}, "line 43: '#WERT!'"),
    "narrow column": (PLAIN.replace("3500000000", "#######"), {"columns": ("Hz", "re", "im")}, "line 22"),
    "error in Touchstone": (SINGLE["Touchstone"].replace("\n3.5 ", "\n#REF! "), {}, "line 22: '#REF!'"),
    "spoilt first row": ("2975000000,n/a,n/a\n" + without_line(PLAIN, 1), {"columns": ("Hz", "re", "im")}, "line 1"),
    "spoilt first cell": ("x" + table("", *H), SPAN, "line 1"),
    "spoilt last line": (PLAIN.replace("4000000000,", "4000000000x"), {}, "line 42"),
    "spoilt first pair": ("n/a,0.5\n" + table("", *parts(ONE)), SPAN | {"columns": ("re", "im")}, "line 1"),
    "spoilt last pair": (table("re,im", *parts(ONE)) + "n/a,0.5\n", SPAN, "line 43"),
    "cut like the preamble": ("U,V\n0,0\n" + PLAIN + "4025000000,0.1", {}, "line 45"),
    "units in cells": (long("x,freq,re,im", [f"{x} mm" for x in X], F, RE, IM), {}, "'-20 mm' is not a number"),
    "spoilt complex cell": (UNPLACED["matrix"].replace("i\n", "k\n", 1), {}, "line 1"),
    "hole": (PLAIN.replace("3500000000", "\0\0\0\0"), {}, "line 22.*damaged"),
    "lost row": (without_line(PLACED["long"], 50), {}, "missing or cut"),
    "lost row by frequency": (without_line(PLACED["long by frequency"], 50), {}, "missing or cut"),
    "lost row in turns": (without_line(UNPLACED["in turns"], 50), {}, "Is a row lost"),
    "second sweep cut": (PLAIN + "".join(PLAIN.splitlines(True)[:30]), {}, "is one cut"),
    "lost column": (UNPLACED["wide"].replace("pos3_im", "pos3_"), {}, "no partner for the column pos3_re"),
    "lost block": (UNPLACED["two blocks each"] + fieldfox("dB", DB), {}, "no partner"),
    "phases cut": (fieldfox("dB", DB) + without_line(fieldfox("Degrees", DEG), 40), {}, "Is it cut"),
    "reference beside": (table("freq,H_re,H_im,ref_re,ref_im", AXIS_HZ, *parts(H[:2])), {}, "--variable"),
    "other frequencies": (PLAIN, {"frequency_hz": (2e9, 3e9)}, "its own frequencies"),
    "too few names": (PLAIN, {"columns": ("re", "im")}, "no row of 2 numbers"),
    "baseband": (table("freq,re,im", AXIS_HZ - 3.5e9, *parts(ONE)), {}, "--carrier"),
    "no baseband": (PLAIN, {"carrier_hz": 3.5e9}, "leave out --carrier"),
    "no responses": (PLAIN, SPAN | {"domain": "delay"}, "leave out --domain"),
    "no such coordinate": (PLAIN, {"x_variable": "rail"}, "holds no rail"),
    "packed": (b"\x1f\x8b\x08\0", {}, "compressed archive"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_says_what_was_found(tmp_path, name):
    content, options, message = REFUSED[name]
    with pytest.raises(SounderError, match=f"a.txt.*{message}|{message}.*a.txt"):
        imported(tmp_path, "a.txt", content, **options)


def test_coordinate_columns_without_a_unit_import_as_they_always_did_but_with_a_warning(tmp_path):
    (tmp_path / "a.txt").write_text(long("x,y,freq_hz,re,im", X, Y, F, RE, IM))
    recording = acquire.import_sweeps(tmp_path / "a.txt", tmp_path / "r.db")
    assert np.isnan(acquire.load_sweeps(recording).coordinates_m).all()
    assert any("--unit" in warning for warning in recording.warnings())
