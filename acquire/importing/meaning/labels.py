"""What the name of a column or variable says about it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from analysis.core.vocabulary import LENGTH_UNIT, Coordinate, coordinate_named

# The `s` that ends pos12 or meas21 starts no parameter, and no port has the number 0.
PARAMETER = re.compile(
    r"(?<!po)(?<!mea)s([dcs]{2})?[ _]?[\[(]?"
    r"(?:(?:port)?([1-9]\d*(?=\s*,)|[1-9])\s*[,_]\s*(?:port)?([1-9]\d*)|([1-9])([1-9])(?!\d))[\])]?",
    re.IGNORECASE,
)
TRANSMISSION = "transmission"  # stands for whichever parameter between two ports is asked for
MAGNITUDES, PHASES = ("db", "loss", "mag"), ("deg", "rad", "angle", "phase")
PARTS = ("re", "im", *MAGNITUDES, *PHASES)
AXES = ("frequency", "delay")
LONGEST_DELAY_S = 1e-3  # no radio channel is as long, and no response in us as short

_TIME_UNIT = r"\b(?:[pnuµμm]?s)(?=(?:ec(?:onds?)?)?\b)"
# The first match decides, so a unit outranks a name.
_ROLES = [
    (
        "skip",
        r"^(skip|(sub ?)?band|segment)$|\b[ur] ?\(|\bcv\b|\bunc(ert\w*)?\b|\bstd|group ?delay|swr|bandwidth|\bif ?bw",
    ),
    ("frequency", r"[kmgt]?hz\b"),
    ("rad", r"\brad(s|ians?)?\b"),
    ("db", r"\bd ?b([mvci]|mag|fs)?\b|\blog ?m\w*|\bmlog\w*|\bdecibels?"),
    ("re", r"\bre\b|\breal(teil|part)?\b|\bin ?phase|^\W*i\W*\d*$"),
    ("im", r"\bim\b|\bimag(in\w+|part)?\b|\bquadrature|^\W*q\W*\d*$"),
    ("deg", r"\bdeg(s|rees?)?\b|[°º]|\bgrad\b|\bang:"),
    ("frequency", r"fr[eé]q(?!\w* ?resp)|^\W*f ?(vec\w*|axis)?\W*\d*$|stimulus"),
    ("delay", rf"\b(time|delay|tau|zeit)s?\b|^\W*(t ?(vec\w*|axis)?\W*)?({_TIME_UNIT}\w*)?\W*$(?<=.)"),
    ("angle", r"\bang\b"),
    ("phase", r"\bpha\w*|\bang\w*|\barg\b|\bphi?\b|\bphs\b"),
    ("mag", r"\bmag\w*|\blin(ear|mag)?\b|\babs\w*|\bamp(l\w*)?\b|\bbetrag|\bgain\b|\|(?=[^z|]*\|)"),
    ("key", r"\b(pos|position|loc|location|sweep|trace|run|rep|repeat|snapshot|measurement|link|id)\b"),
]
_LOSS = r"\b(path)?loss\b|\battenuation\b|\b[irp]l\b|\w*d(ä|ae)mpfung"
_REFLECTION, _TRANSMISSION = r"\breturn\b|\brefle(ct|x)ion\w*|\brl\b", r"\btransmission\b|\binsertion\b|\bil\b"
_NO_NAME = "|".join(
    [pattern for role, pattern in _ROLES if role in PARTS]
    + [_LOSS, _REFLECTION, _TRANSMISSION, r"\b(part|unwrapped|wrapped|complex|in|of|u|v)\b"]
)


@dataclass(frozen=True)
class Label:
    """`re:Trc2_S21` has the role `re`, the parameter `S21` and the trace `trc 2`, which is the rest of its name.

    A role is one of AXES or PARTS, `coordinate`, `key` for what numbers the sweeps, `skip`, or empty. An `angle`
    may be a phase or an azimuth, so it has both a phase's role and a `coordinate`, until its neighbours decide.
    So has a `time`, which may be the delay or the moment of a sweep.
    """

    role: str
    unit: str | None = None
    parameter: str | None = None
    trace: str = ""
    coordinate: Coordinate | None = None


def parameter_name(row: int, column: int, mode: str = "") -> str:
    return f"S{mode}{row}{',' if max(row, column) > 9 else ''}{column}"


def _ports(match: re.Match[str]) -> tuple[int, int]:
    return int((match[2] or match[4])[:9]), int((match[3] or match[5])[:9])


def parameter_in(text: str) -> str | None:
    """`S21` for S21, s2,1, S[2,1] or re:Trc1_S21."""
    match = PARAMETER.search(text)
    return parameter_name(*_ports(match), (match[1] or "").lower()) if match else None


def ports_of(parameter: str) -> tuple[int, int] | None:
    """The row and column of a single-ended parameter, counting from 1."""
    match = PARAMETER.fullmatch(parameter)
    return _ports(match) if match and not match[1] else None


def length_unit_in(name: str) -> str | None:
    match = re.search(rf"(?:[\W_]|\b[xyz]s?|pos|ions?|xy|coords?)({LENGTH_UNIT})\W*$", name, re.IGNORECASE)
    return match[1] if match else None


def _words(name: str) -> str:
    """In lower case, and apart: `pos1RealPart` and `Hmag` become `pos 1 real part` and `h mag`."""
    name = re.sub(r"(?<=\d) ?[kKmMgGtT]?[hH][zZ]", "", name) if re.search(r"(?i)hz.*\w", name) else name
    glued = r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?=dB)|(?<=\b[Hh])(?=mag|abs|pha|ang)"
    name = re.sub(rf"{glued}|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(name.lower().replace("_", " ").split())


@lru_cache(maxsize=4096)
def label(name: str, is_column: bool = True) -> Label:
    """Names in a table follow analysers' habits, where `Xs` is a reactance and `ang` is in degrees."""
    name = name.strip()[:200]
    found = None if is_column and re.match(r"(?i)[xyz]s\b", name) else coordinate_named(name)
    may_be_delay = found and found.kind == "time" and _of_values(name, is_column).role == "delay"
    if found and not (may_be_delay or _words(name).startswith("angle")):
        return Label("coordinate", coordinate=found)
    return replace(_of_values(name, is_column), coordinate=found)


def _of_values(name: str, is_column: bool) -> Label:
    words = _words(PARAMETER.sub(" ", name))
    parameter = parameter_in(name)
    role = next((role for role, pattern in _ROLES if re.search(pattern, words)), "")
    if role == "frequency":
        unit = re.search(r"[kmgt]?hz", name.lower())
        return Label(role, unit[0] if unit else None)
    if role == "delay" and not parameter:
        unit = re.search(_TIME_UNIT, words)
        return Label(role, unit[0] if unit else None)
    if role in ("db", "mag", "") and re.search(_LOSS, words):
        role = "loss"
    elif role == "angle" and not is_column:
        role = "phase"
    elif role == "delay":
        role = "skip" if "delay" in words else ""
    parameter = parameter or _other_parameter(name, words)
    if parameter and parameter[0] in "YZ":
        words = re.sub(r"\b[yz]\W*\d,?\d", " ", words)
    return Label(role, None, parameter, " ".join(re.findall(r"-?\d+(?:\.\d+)?|\w+", re.sub(_NO_NAME, " ", words))))


def _other_parameter(name: str, words: str) -> str | None:
    """One that is spelt out, or an admittance or impedance."""
    if re.search(_REFLECTION, words):
        return "S11"
    if re.search(_TRANSMISSION, words):
        return TRANSMISSION
    match = re.search(r"(?<![A-Za-z])([YZ])[\[(]?([1-4]),?([1-4])(?!\d)", name)
    return "".join(match.groups()) if match and not re.search(r"\bx\W*\d", words) else None
