"""Files that would give a plausible wrong number, or cost the whole machine, if they were read naively."""

import re
import zipfile

import h5netcdf
import numpy as np
import pytest
import scipy.io

from acquire import SounderError
from tests.acquire.importing.saved import AXIS_HZ, PLACES_MM, H, assert_is_the_scan, imported, parts, save, table

SPAN = {"frequency_hz": (3e9, 4e9)}


@pytest.mark.parametrize("version", [3, 4])
def test_packed_netcdf_values_are_unpacked_and_a_fill_value_is_no_number(tmp_path, version):
    with (h5netcdf.File if version == 4 else scipy.io.netcdf_file)(tmp_path / "a.nc", "w") as file:

        def write(name, values, dimensions, **attributes):
            if version == 4:
                fill = attributes.pop("_FillValue", None)
                file.create_variable(name, dimensions, data=values, fillvalue=fill).attrs.update(attributes)
                return
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        for name, length in zip("nf", H.shape, strict=True):
            file.createDimension(name, length) if version == 3 else file.dimensions.update({name: length})
        write("freq", AXIS_HZ, ("f",))
        for name, part in (("s21_re", H.real), ("s21_im", H.imag)):
            stored = np.round((part - 0.25) * 2**30).astype(np.int32)
            stored[5, 7] = -999
            write(name, stored, ("n", "f"), scale_factor=2.0**-30, add_offset=0.25, _FillValue=np.int32(-999))
    result, truth = imported(tmp_path, "a.nc", None), H.copy()
    truth[5, 7] = np.nan
    np.testing.assert_allclose(result.s21, truth, atol=1e-9)
    assert "non-finite" in result.notes


@pytest.mark.parametrize("window", [np.ones, np.hanning])
@pytest.mark.parametrize("samples", [44, 256])
def test_a_padded_inverse_fft_is_refused_with_the_flag_that_reads_it(tmp_path, samples, window):
    sweeps = H * window(41)
    arrays = {"cir": np.fft.ifft(sweeps, samples).astype(np.complex64)}
    with pytest.raises(SounderError, match=f"41 points that was padded with zeros to {samples}") as refusal:
        imported(tmp_path, "a.npz", arrays, domain="delay", **SPAN)
    padded_s, plain_s = (float(ps) * 1e-12 for ps in re.findall(r"interval ([\d.]+)ps", str(refusal.value)))
    result = imported(tmp_path, "a.npz", None, domain="delay", sample_interval_s=padded_s, **SPAN)
    np.testing.assert_allclose(result.s21, sweeps, atol=1e-8)
    assert imported(tmp_path, "a.npz", None, domain="delay", sample_interval_s=plain_s, **SPAN).s21.shape[1] == samples


def test_guard_bands_are_no_padding_and_padding_about_the_middle_is_queried(tmp_path):
    guarded, centred = np.pad(H, ((0, 0), (4, 3))), np.pad(H, ((0, 0), (40, 40)))
    assert imported(tmp_path, "a.npz", {"cir": np.fft.ifft(guarded)}, domain="delay", **SPAN).notes == ""
    assert "padded" in imported(tmp_path, "a.npz", {"cir": np.fft.ifft(centred)}, domain="delay", **SPAN).notes


def sweep_in_each_row(header, separator=","):
    return table(header, [f"P {at}" for at in range(6)], *PLACES_MM.T, *parts(H.T), separator=separator)


DOUBLED = [f"{hz:.1f}" for hz in np.repeat(AXIS_HZ, 2)]
NAMED = {"columns": ("skip", "x", "y", "re", "im", "..."), "unit": "mm"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (sweep_in_each_row(""), NAMED | SPAN | {"frequency_axis": 1}),
        (sweep_in_each_row(",".join(["Point", "X", "Y", *DOUBLED])), NAMED),
        (sweep_in_each_row(";".join(["Title\n\nPoint", "X (mm)", "Y (mm)", *DOUBLED]), ";"), {}),
        (sweep_in_each_row(",".join(["POINT\tX(mm)\tY(mm)\n# Frequency", "X", "Y", *DOUBLED])), {}),
        (
            sweep_in_each_row("id,x_mm,y_mm," + ",".join(f"re{n},im{n}" for n in range(41))),
            SPAN | {"frequency_axis": 1},
        ),
    ],
    ids=["by flags", "by header and flags", "by header", "units further up", "named columns"],
)
def test_a_sweep_in_each_row(tmp_path, text, options):
    result = imported(tmp_path, "a.csv", text, **options)
    assert_is_the_scan(result, position_mm=PLACES_MM)
    assert "no effect" not in result.notes


def test_rows_are_never_read_as_frequencies_in_silence_nor_one_of_them_lost(tmp_path):
    with pytest.raises(SounderError, match="--frequency-axis 1"):
        imported(tmp_path, "a.csv", sweep_in_each_row(""), **NAMED, **SPAN)
    whole = sweep_in_each_row(",".join(["Point", "X (mm)", "Y (mm)", *DOUBLED])).splitlines()
    for line in (1, 3, 6):
        cut = [row[:400] if at == line else row for at, row in enumerate(whole)]
        with pytest.raises(SounderError, match=f"line {line + 1}"):
            imported(tmp_path, "a.csv", "\n".join(cut))


@pytest.mark.parametrize("axis", [1, None])
def test_samples_that_happen_to_fall_are_no_axis_where_flags_give_one(tmp_path, axis):
    waveforms = np.random.default_rng(3).normal(size=(5, 200))
    waveforms[:, 0] = [2, 1, 0.5, 0.4, -3]
    flags = {"domain": "delay", "sample_interval_s": 25e-12, "band_hz": (3e9, 7e9), "frequency_axis": axis}
    result = imported(tmp_path, "a.mat", {"run": waveforms}, **flags)
    np.testing.assert_allclose(result.s21, np.fft.rfft(waveforms)[:, 15:36])


def test_tabs_between_parameters_and_spaces_between_their_parts(tmp_path):
    rows = (f"{hz / 1e9}\t{s21.real:.12e} {s21.imag:.12e}\t50.0 0.0\n" for hz, s21 in zip(AXIS_HZ, H[0], strict=True))
    header = '#"Frequency / GHz"\t"S2,1 [Re]"\t"S2,1 [Im]"\t"Ref.Imp. [Re]"\t"Ref.Imp. [Im]"\n'
    assert_is_the_scan(imported(tmp_path, "a.txt", header + "".join(rows)), count=1)


def test_a_compressed_matlab_file_is_sized_before_it_is_unpacked(tmp_path, monkeypatch):
    scipy.io.savemat(
        tmp_path / "a.mat", {"all": {"f": AXIS_HZ, "s21": H, "spare": np.zeros(10**5)}}, do_compression=True
    )
    assert_is_the_scan(imported(tmp_path, "a.mat", None))
    monkeypatch.setattr("acquire.files.limits.ARRAY_BYTES", 500_000)
    with pytest.raises(SounderError, match="unpacks to more"):
        imported(tmp_path, "a.mat", None)


def test_a_cell_far_from_the_table_is_named_before_memory_is_set_aside_for_it(tmp_path):
    save(tmp_path / "a.xlsx", {"one": table("freq_hz,re,im", AXIS_HZ, *parts(H[0]))})
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        members = {name: book.read(name).decode() for name in book.namelist()}

    def with_cell(cell):
        row = f'<row r="100000">{cell}</row></sheetData>'
        changed = {name: text.replace("</sheetData>", row) for name, text in members.items()}
        save(tmp_path / "b.zip", changed).replace(tmp_path / "b.xlsx")
        return imported(tmp_path, "b.xlsx", None)

    assert_is_the_scan(with_cell('<c r="CU100000" s="0"/>'), count=1)
    with pytest.raises(SounderError, match="the cell CU100000"):
        with_cell('<c r="CU100000"><v>1</v></c>')


def test_the_same_in_an_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = '<table:table-row table:number-rows-repeated="99998"><table:table-cell/></table:table-row>'
    far = f'<table:table-row><table:table-cell table:number-columns-repeated="98"/>{cell}</table:table-row>'
    content = f'<table:table table:name="a"><table:table-row>{cell}</table:table-row>{gap}{far}</table:table>'
    save(tmp_path / "a.zip", {"content.xml": content}).replace(tmp_path / "a.ods")
    with pytest.raises(SounderError, match="the cell CU100000"):
        imported(tmp_path, "a.ods", None)
