"""The one place where users' bytes become text, and their numerals numbers."""

import codecs
import re
from pathlib import Path

from acquire.errors import SounderError
from acquire.files.limits import require_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int, notes: list[str] | None = None) -> str:
    """Line ends become LF, and typographic spaces and minus signs plain ones. `notes` hears of a guess."""
    require_size(path, limit)
    text = _decode(path.read_bytes(), path, [] if notes is None else notes)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = re.sub("[\u00a0\u2009\u202f]", " ", text).replace("\u2212", "-").replace("\ufeff", "")
    text = text.rstrip("\x1a\0")  # old end-of-file marks
    return _without_zero_bytes(text, path) if "\0" in text else text


def _without_zero_bytes(text: str, path: Path) -> str:
    """Instruments pad their comments with them. Anywhere else they are a hole where text was lost."""
    if len(re.findall("[\x01-\x08\x0e-\x1f]", text[:4000])) > 4:
        raise SounderError(f"{path} is not a text file")
    text = re.sub(r"(?m)^[!#%].*", lambda comment: comment[0].replace("\0", ""), text)
    if (hole := text.find("\0")) >= 0:
        line = text.count("\n", 0, hole) + 1
        raise SounderError(f"{path}, line {line}: there are zero bytes, so it is damaged, or is not a text file")
    return text


def _decode(data: bytes, path: Path, notes: list[str]) -> str:
    head = data[:2000]
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise SounderError(f"{path} is not a text file, or is {encoding} text that was cut") from error
    notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252; if its text looks wrong, save it as UTF-8.")
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def user_path(text: str, folder: Path) -> Path:
    """A path from a user's file, perhaps written on Windows, relative to that file's folder."""
    return folder / Path(text.replace("\\", "/")).expanduser()
