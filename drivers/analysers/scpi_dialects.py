"""How each family of SCPI analysers spells one triggered sweep: of S21, or with further traces of any parameters."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from drivers.errors import SettingRefused
from drivers.protocols import Limits


@dataclass(frozen=True)
class Dialect:
    """What is marked unverified is tried on connecting, and the driver does without it if the unit refuses."""

    name: str
    identity: str  # a pattern for "maker,model" from *IDN?
    max_points: int
    preset: str
    setup: tuple[str, ...]
    trigger: str
    data: str
    frequencies: str
    # For trace {n}, from 2 on, of the {parameter}. The first trace is that of `setup`.
    add_trace: tuple[str, ...] = ("CALC1:PAR:COUN {n}", "CALC1:PAR{n}:DEF {parameter}")
    select_trace: str = "CALC1:PAR{n}:SEL"
    binary: tuple[str, ...] = ("FORM:DATA REAL", "FORM:BORD SWAP")
    bandwidth: str = "SENS1:BAND"
    power: str = "SOUR1:POW"
    rf: str = "OUTP"
    binary_needs_hislip: bool = False
    mode: str | None = None  # makes a network analyser of an instrument that is several things
    hold: tuple[str, ...] = ()  # RF only goes off after these
    # A trigger for each sweep of an average, one for a count of sweeps, or one that averages each point.
    averaging: Literal["trigger", "count", "point"] = "trigger"
    has_average_switch: bool = True
    where_known: tuple[str, ...] = ()  # settings that older units neither have nor need
    errors_unverified: bool = False
    power_unverified: bool = False
    rf_unverified: bool = False
    idle_in_hold: bool = False  # the maker says that the source is off between sweeps

    @property
    def limits(self) -> Limits:
        return Limits(max_points=self.max_points, averages_sweeps=self.averaging != "point", multiport=True)

    def selecting(self, n: int) -> str:
        return self.select_trace.format(n=n).replace("'m1'", "'m'")  # a PNA's first trace has no number

    def data_of(self, n: int) -> str:
        return re.sub(r"(?<=:TRAC)1|(?<=:PAR)1", str(n), self.data)


_REAL_64 = ("FORM REAL,64", "FORM:BORD SWAP")  # a bare REAL is 32-bit on some makes
_ONE_TRACE_OF_S21 = ("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL")
_BUS_TRIGGERED_S21 = (*_ONE_TRACE_OF_S21, "TRIG:SOUR BUS", "INIT1:CONT ON")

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
        "TRIG:SOUR IMM",
        "SENS1:SWE:MODE HOLD",
    ),
    trigger="SENS1:SWE:MODE SING",
    data="CALC1:DATA? SDATA",
    frequencies="CALC1:X?",
    add_trace=("CALC1:PAR:DEF:EXT 'm{n}','{parameter}'", "DISP:WIND1:TRAC{n}:FEED 'm{n}'"),
    select_trace="CALC1:PAR:SEL 'm{n}'",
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
    setup=("INIT1:CONT OFF", "CALC1:PAR:MEAS 'Trc1','S21'", "CALC1:PAR:SEL 'Trc1'"),
    trigger="INIT1:IMM",
    data="CALC1:DATA? SDAT",
    frequencies="CALC1:DATA:STIM?",
    add_trace=("CALC1:PAR:SDEF 'Trc{n}','{parameter}'",),
    select_trace="CALC1:PAR:SEL 'Trc{n}'",
    binary=_REAL_64,
    rf="OUTP1",
    averaging="count",
    where_known=("SENS1:AVER:MODE RED",),  # average complex values, whatever the display shows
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
    add_trace=("CALC1:PAR:COUN {n}", "CALC1:PAR{n}:DEF {parameter}", "CALC1:TRAC{n}:FORM POL"),
    frequencies="SENS1:FREQ:DATA?",
    bandwidth="SENS1:BWID",
    power="SOUR:POW",
    rf="OUTP:STAT",
    binary_needs_hislip=True,
    errors_unverified=True,
)
VECTORSTAR = Dialect(
    name="anritsu-vectorstar",
    identity=r"anritsu,MS464\d[A-Z]",
    max_points=25_000,
    preset="*RST",
    setup=(*_ONE_TRACE_OF_S21, "SENS1:SWE:TYP LIN", "SENS1:AVER:TYP POIN"),
    trigger="TRIG:SING",
    data="CALC1:DATA:SDAT?",
    frequencies="SENS1:FREQ:DATA?",
    bandwidth="SENS1:BWID",
    power="SOUR1:POW:PORT1",
    rf="SYST:HOLD:RF",
    hold=("SENS1:HOLD:FUNC HOLD",),
    averaging="point",
)
# The published drivers are for the MS46522B. The smaller models may have neither its levels nor its RF switch.
SHOCKLINE = replace(
    VECTORSTAR,
    name="anritsu-shockline",
    identity=r"anritsu,(MS46\d\d\d|ME786\d)",
    max_points=20_001,
    preset="SYST:PRES",
    data="CALC1:PAR1:DATA:SDAT?",
    power_unverified=True,
    rf_unverified=True,
)
FIELDFOX = Dialect(
    name="keysight-fieldfox",
    identity=r"(keysight|agilent).*,N99\d\d",
    max_points=10_001,
    preset="SYST:PRES",
    mode='INST:SEL "NA"',
    setup=(*_ONE_TRACE_OF_S21, "SOUR:POW:ALC MAN"),
    trigger="INIT:IMM",
    data="CALC:DATA:SDATA?",
    frequencies="SENS:FREQ:DATA?",
    binary=("FORM REAL,64",),
    bandwidth="SENS:BWID",
    power="SOUR:POW",
    hold=("INIT:CONT 0",),
    has_average_switch=False,
    rf_unverified=True,
    idle_in_hold=True,
)
DIALECTS = (PNA, ENA, ZNB, ZVA, COPPER_MOUNTAIN, VECTORSTAR, SHOCKLINE, FIELDFOX)


def dialect_for(identity: str) -> Dialect:
    maker_and_model = ",".join(part.strip() for part in identity.split(",")[:2])
    for dialect in DIALECTS:
        if re.match(dialect.identity, maker_and_model, re.IGNORECASE):
            return dialect
    names = ", ".join(dialect.name for dialect in DIALECTS)
    raise SettingRefused(f"no SCPI dialect is known for {identity!r}; to try one, set `driver` to: {names}")
