"""Which commands each family of SCPI analysers knows. Headers are in short form, without channel or trace numbers."""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Family:
    """`state` holds the plain settings after a preset; `formats` what `FORM?` says for text, 32 and 64 bits."""

    state: dict[str, str]
    define: tuple[str, ...]
    trigger: str
    data: tuple[str, ...]
    frequencies: str
    bare_real: str = "REAL,64"
    length_digits: int = 0
    formats: tuple[str, str, str] = ("ASC", "REAL32", "REAL")
    power: str = "SOUR:POW"
    most_averages: int = 999
    number: str = "+.11E"  # how a setting is read back
    no_error: str = '+0,"No error"'
    answers: dict[str, str] = field(default_factory=dict)  # to other people's clients
    accepted: tuple[str, ...] = ()


COMMON_STATE = {"SENS:CORR:STAT": "0", "FORM:BORD": "NORM"}
_SWITCHES = {"OUTP": "1", "SENS:AVER": "0", "SENS:SWE:TYPE": "LIN"}
_BUS_TRIGGERED = _SWITCHES | {"TRIG:SOUR": "INT", "INIT:CONT": "0", "CALC:PAR:COUN": "1", "CALC:FORM": "MLOG"}
_LAYOUT = ("DISP:LAY", "DISP:LAY:GRID")

PNA = Family(
    _SWITCHES
    | {
        "SENS:SWE:MODE": "CONT",
        "SENS:AVER:MODE": "SWE",
        "TRIG:SOUR": "IMM",
        "DISP:WIND:STAT": "1",
        "DISP:WIND:TRAC:FEED": "",
        "SYST:ACT:CHAN": "1",
    },
    ("CALC:PAR:DEF:EXT", "CALC:PAR:EXT"),
    "SENS:SWE:MODE",
    ("CALC:DATA?", "CALC:MEAS:DATA:SDAT?"),
    "CALC:X?",
    formats=("ASC,+0", "REAL,+32", "REAL,+64"),
    most_averages=65_536,
    answers={"DISP:WIND:CAT?": '"1"', "SYST:CAP:HARD:PORT:COUN?": "2"},
)
ENA = Family(
    _BUS_TRIGGERED | {"SOUR:POW:ATT": "0"},
    ("CALC:PAR:DEF",),
    "TRIG:SING",
    ("CALC:DATA:SDAT?", "CALC:DATA:FDAT?"),
    "SENS:FREQ:DATA?",
    length_digits=6,
    accepted=("ABOR",),
)
COPPER_MOUNTAIN = Family(
    _BUS_TRIGGERED,
    ("CALC:PAR:DEF",),
    "TRIG:SING",
    ("CALC:DATA:SDAT?", "CALC:TRAC:DATA:FDAT?"),
    "SENS:FREQ:DATA?",
    answers={"SERV:CHAN:COUN?": "16", "SERV:CHAN:ACT?": "1", "SERV:CHAN:TRAC:ACT?": "1"},
    accepted=("DISP:SPL", "DISP:WIND:ACT"),
)
ZVA = Family(
    _SWITCHES | {"INIT:CONT": "1", "SENS:SWE:COUN": "1", "FORM:BORD": "SWAP", "INST:NSEL": "1"},
    ("CALC:PAR:MEAS", "CALC:PAR:SDEF"),
    "INIT",
    ("CALC:DATA?",),
    "CALC:DATA:STIM?",
    bare_real="REAL,32",
    formats=("ASC,0", "REAL,32", "REAL,64"),
    most_averages=1000,
    number=".12g",
    accepted=("DISP:TRAC:EFE",),
)
ZNB = replace(
    ZVA,
    state=ZVA.state | {"SENS:AVER:MODE": "AUTO", "CALC:FORM": "MLOG", "CONF:CHAN:MEAS": "1", "SENS:SWE:TIME:AUTO": "1"},
    answers={"INST:PORT:COUN?": "2"},
    accepted=(*ZVA.accepted, "CALC:PAR:DEL:ALL", "SYST:DISP:UPD", "TRIG:SEQ:SOUR", "INIT:CONT:ALL", *_LAYOUT),
)
ANRITSU = Family(
    {
        "SENS:HOLD:FUNC": "CONT",
        "SYST:HOLD:RF": "1",
        "SENS:SWE:TYP": "LIN",
        "SENS:AVER": "0",
        "SENS:AVER:TYP": "SWE",
        "CALC:PAR:COUN": "4",
        "TRIG:SOUR": "AUTO",
    },
    ("CALC:PAR:DEF",),
    "TRIG:SING",
    ("CALC:DATA:SDAT?", "CALC:PAR:DATA:SDAT?"),
    "SENS:FREQ:DATA?",
    length_digits=9,
    power="SOUR:POW:PORT",
    most_averages=1024,
    no_error="No Error",
    answers={"SYST:PORT:COUN?": "2", "DISP:COUN?": "1"},
)
# Its published drivers read little-endian numbers without asking for them. Whether it has `OUTP` is unverified.
FIELDFOX = Family(
    {
        "INST": '"NA"',
        "OUTP": "1",
        "INIT:CONT": "1",
        "SOUR:POW:ALC": "HIGH",
        "SENS:AVER:MODE": "SWE",
        "CALC:PAR:COUN": "1",
        "DISP:WIND:SPL": "D1",
        "FORM:BORD": "SWAP",
    },
    ("CALC:PAR:DEF",),
    "INIT",
    ("CALC:DATA:SDAT?",),
    "SENS:FREQ:DATA?",
    formats=("ASC,0", "REAL,32", "REAL,64"),
    most_averages=100,
)
# identity, family, highest frequency, most points
MODELS = {
    "keysight-pna": ("Keysight Technologies,N5227B,SIM00001,A.13.95.09", PNA, 67e9, 100_001),
    "keysight-ena": ("Agilent Technologies,E5071C,SIM00002,B.13.30", ENA, 20e9, 1601),
    "rs-znb": ("Rohde-Schwarz,ZNB20-2Port,SIM00003,2.86", ZNB, 20e9, 100_001),
    "rs-zva": ("Rohde&Schwarz,ZVA24-4Port,SIM00004,3.90", ZVA, 24e9, 60_001),
    "copper-mountain": ("CMT, M5180, SIM00005, 25.3.1/2", COPPER_MOUNTAIN, 18e9, 200_001),
    "anritsu-vectorstar": ("ANRITSU,MS4644B,SIM00007,V2023.9.1", ANRITSU, 40e9, 25_000),
    "anritsu-shockline": ("ANRITSU,MS46522B,SIM00008,V2025.4.3,V2.3.20", ANRITSU, 20e9, 20_001),
    "keysight-fieldfox": ("Keysight Technologies,N9918A,SIM00009,A.12.16", FIELDFOX, 26.5e9, 10_001),
}
