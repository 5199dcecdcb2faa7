"""One small scan, and the means to save it as other tools would and to import it again."""

import zipfile
from dataclasses import dataclass
from xml.sax.saxutils import escape

import numpy as np
import scipy.io

import acquire
from tests.helpers import noise, paths

AXIS_HZ = np.linspace(3e9, 4e9, 41)
PLACES_MM = np.array([(x, y) for y in (0, 15) for x in (-20, 0, 20)])
GAINS = noise(np.random.default_rng(1), 6, 3) * [2e-3, 2e-3, 1e-3] + [0.01, 0, 0]
H = paths(GAINS, [8.3, 12.9, 21.4], AXIS_HZ)


def decibels(values):
    return 20 * np.log10(np.abs(values))


def degrees(values):
    return np.degrees(np.angle(values))


def cell(value):
    if isinstance(value, complex):
        return f"{value.real:.12g}{value.imag:+.12g}i"
    return value if isinstance(value, str) else f"{value:.12g}"


def table(header, *columns, separator=",", cell=cell):
    """A single value fills its column."""
    count = max(np.size(column) for column in columns)
    filled = [np.broadcast_to(column, count).tolist() for column in columns]
    return (
        header
        + "\n" * bool(header)
        + "".join(separator.join(map(cell, row)) + "\n" for row in zip(*filled, strict=True))
    )


def parts(rows, first=np.real, second=np.imag):
    return [part(row) for row in np.atleast_2d(rows) for part in (first, second)]


def save_workbook(path, sheets):
    """Each sheet is comma-separated text."""
    space = "http://schemas.openxmlformats.org"

    def cell_xml(text, name):
        try:
            return f'<c r="{name}"><v>{float(text)!r}</v></c>'
        except ValueError:
            if text.startswith("#"):
                return f'<c r="{name}" t="e"><v>{text}</v></c>'
            return f'<c r="{name}" t="inlineStr"><is><t>{escape(text)}</t></is></c>' if text else ""

    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" sheetId="{n + 1}" r:id="s{n}"/>' for n, name in enumerate(sheets))
        relation = f"{space}/officeDocument/2006/relationships"
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{relation}"><sheets>{listed}</sheets></workbook>')
        links = (f'<Relationship Id="s{n}" Type="{relation}/worksheet" Target="worksheets/{n}.xml"/>' for n in range(9))
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{''.join(links)}</Relationships>")
        main = f'<Relationship Id="w" Type="{relation}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{main}</Relationships>")
        for n, text in enumerate(sheets.values()):
            rows = (
                "".join(cell_xml(text, f"{chr(65 + at)}{row}") for at, text in enumerate(line.split(",")))
                for row, line in enumerate(text.splitlines(), 1)
            )
            data = "".join(f"<row>{cells}</row>" for cells in rows)
            book.writestr(f"xl/worksheets/{n}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>")


def save(path, content):
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in content.items():
                archive.writestr(name, text)
    else:
        writers = {".mat": scipy.io.savemat, ".npy": np.save, ".xlsx": save_workbook}
        writers.get(path.suffix, lambda path, arrays: np.savez(path, **arrays))(path, content)
    return path


@dataclass
class Imported:
    frequency_hz: np.ndarray
    s21: np.ndarray
    position_mm: np.ndarray
    notes: str


def imported(folder, name, content, pattern=None, **options):
    """`content` is text, or the arrays, sheets or members that the name's suffix calls for."""
    (folder / "r.db").unlink(missing_ok=True)
    path = folder / name if content is None else save(folder / name, content)
    recording = acquire.import_sweeps(path, folder / "r.db", pattern=pattern, options=acquire.ReadOptions(**options))
    sweeps = acquire.load_sweeps(recording, visits=recording.positions)
    return Imported(
        sweeps.frequency_hz, np.asarray(sweeps.s21), sweeps.coordinates_m * 1e3, " ".join(recording.warnings())
    )


def assert_is_the_scan(result, count=6, position_mm=np.nan):
    np.testing.assert_allclose(result.frequency_hz, AXIS_HZ, rtol=1e-9)
    np.testing.assert_allclose(result.s21, H[:count], rtol=1e-7)
    np.testing.assert_allclose(result.position_mm, position_mm, atol=1e-6)
