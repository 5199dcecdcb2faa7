"""A zip archive as a folder. Its members are copied out under paths that are built here, never under their own."""

import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path

from acquire.errors import ImportProblem, SounderError
from acquire.files import limits
from acquire.importing.containers import variables

SUFFIXES = (".zip",)
# What could name a drive, a stream or a device on some system, or is in no file name there.
_UNSAFE = re.compile(r'[\0-\x1f:*?"<>|]|[ .]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)\.)', re.IGNORECASE)


def _harmless(name: str) -> Path:
    """A relative path that stays below the folder it is joined to."""
    return Path(*(_UNSAFE.sub("_", part) for part in re.split(r"[/\\]", name) if part.strip(".")))


def unpack(path: Path, folder: Path, wanted: Callable[[Path], bool]) -> list[Path]:
    """Copy the wanted members into the new `folder` as plain files, and return the names of the others."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = [(_harmless(m.filename), m) for m in archive.infolist() if not m.filename.endswith(("/", "\\"))]
            members = [(name, member) for name, member in files if wanted(name)]
            if len(members) > limits.POSITIONS:
                raise ImportProblem(f"{path} holds more files than the limit of {limits.POSITIONS}")
            limits.require_unpacked(sum(member.file_size for _, member in members), path)
            for name, member in members:
                if member.file_size > limits.TEXT_FILE_BYTES and name.suffix.lower() not in variables.SUFFIXES:
                    raise ImportProblem(
                        f"{path / name} is larger than the limit of {limits.TEXT_FILE_BYTES / 1e6:g} MB"
                    )
                if member.flag_bits & 1:
                    raise ImportProblem(f"{path} is locked with a password; unpack it, and import the folder")
            folder.mkdir(parents=True)
            for name, member in members:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, (folder / name).open("xb") as copy:
                    shutil.copyfileobj(source, copy)  # zipfile stops at the size that was counted above
    except FileExistsError as error:
        raise ImportProblem(f"{path} holds two files named {Path(error.filename).name}") from None
    except (SounderError, OSError):
        raise
    except Exception as error:  # each compression method raises its own kinds
        raise ImportProblem(f"{path} is damaged, or is no zip archive that can be read: {error}") from error
    return [name for name, _ in files if not wanted(name)]
