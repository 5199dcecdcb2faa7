"""How each family of SCPI analysers spells one triggered S21 sweep."""

import re
from dataclasses import dataclass, replace

from drivers.errors import SettingRefused


@dataclass(frozen=True)
class Dialect:
    name: str
    identity: str  # a pattern for "maker,model" from *IDN?
    max_points: int
    preset: str
    setup: tuple[str, ...]
    trigger: str
    data: str
    frequencies: str
    binary: tuple[str, ...] = ("FORM:DATA REAL", "FORM:BORD SWAP")
    bandwidth: str = "SENS1:BAND"
    power: str = "SOUR1:POW"
    rf: str = "OUTP"
    binary_needs_hislip: bool = False


_REAL_64 = ("FORM REAL,64", "FORM:BORD SWAP")  # a bare REAL is 32-bit on some makes
_BUS_TRIGGERED_S21 = ("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", "TRIG:SOUR BUS", "INIT1:CONT ON")

PNA = Dialect(
    name="keysight-pna",
    identity=r"(keysight|agilent).*,(N52\d\d|E83\d\d|E508\d|P[59]\d\d\d|M9\d\d\d)",
    max_points=100_001,
    preset="SYST:FPR",
    setup=(
        "CALC1:PAR:DEF:EXT 'm','S21'",
        "CALC1:PAR:SEL 'm'",
        "DISP:WIND1:STAT ON",
        "DISP:WIND1:TRAC1:FEED 'm'",
        "SENS1:SWE:TYPE LIN",
        "SENS1:AVER:STAT OFF",
        "TRIG:SOUR IMM",
        "SENS1:SWE:MODE HOLD",
    ),
    trigger="SENS1:SWE:MODE SING",
    data="CALC1:DATA? SDATA",
    frequencies="CALC1:X?",
    binary=_REAL_64,
    bandwidth="SENS1:BWID",
    power="SOUR:POW",
)
ENA = Dialect(
    name="keysight-ena",
    identity=r"(keysight|agilent).*,E50[67]\d",
    max_points=1601,
    preset="SYST:PRES",
    setup=_BUS_TRIGGERED_S21,
    trigger="TRIG:SING",
    data="CALC1:DATA:SDAT?",
    frequencies="SENS1:FREQ:DATA?",
)
ZNB = Dialect(
    name="rs-znb",
    identity=r"rohde.*,ZN[ABCDL]",
    max_points=100_001,
    preset="*RST",
    setup=("INIT1:CONT OFF", "CALC1:PAR:MEAS 'Trc1','S21'", "CALC1:PAR:SEL 'Trc1'", "SENS1:SWE:COUN 1"),
    trigger="INIT1:IMM",
    data="CALC1:DATA? SDAT",
    frequencies="CALC1:DATA:STIM?",
    binary=_REAL_64,
    rf="OUTP1",
)
ZVA = replace(ZNB, name="rs-zva", identity=r"rohde.*,ZV[ABT]", max_points=60_001)
COPPER_MOUNTAIN = Dialect(
    name="copper-mountain",
    identity=r"(cmt|copper mountain|planar).*,",
    max_points=200_001,
    preset="*RST",
    setup=(*_BUS_TRIGGERED_S21, "CALC1:TRAC1:FORM POL"),
    trigger="TRIG:SING",
    data="CALC1:TRAC1:DATA:FDAT?",
    frequencies="SENS1:FREQ:DATA?",
    bandwidth="SENS1:BWID",
    power="SOUR:POW",
    rf="OUTP:STAT",
    binary_needs_hislip=True,
)
DIALECTS = (PNA, ENA, ZNB, ZVA, COPPER_MOUNTAIN)


def dialect_for(identity: str) -> Dialect:
    maker_and_model = ",".join(part.strip() for part in identity.split(",")[:2])
    for dialect in DIALECTS:
        if re.match(dialect.identity, maker_and_model, re.IGNORECASE):
            return dialect
    names = ", ".join(dialect.name for dialect in DIALECTS)
    raise SettingRefused(f"no SCPI dialect is known for {identity!r}; to try one, set `driver` to: {names}")
