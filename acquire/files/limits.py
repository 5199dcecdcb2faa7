"""Sizes beyond which input is refused at once. All are far above real use; docs/campaign.md lists them."""

from pathlib import Path

from acquire.errors import SounderError

POSITIONS = 1_000_000
POINTS = 1_000_001
PORTS = 99
CAMPAIGN_BYTES = 1_000_000
TEXT_FILE_BYTES = 500_000_000
ARRAY_BYTES = 4_000_000_000
YAML_DEPTH = 20
YAML_VALUES = 20_000


def require_size(path: Path, limit: int) -> None:
    if not path.is_file():
        raise SounderError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    if path.stat().st_size > limit:
        raise SounderError(f"{path} is larger than the limit of {limit / 1e6:g} MB for such a file")


def require_unpacked(size: int, path: Path) -> None:
    if size > ARRAY_BYTES:
        raise SounderError(f"{path} unpacks to more than the limit of {ARRAY_BYTES / 1e9:g} GB")
