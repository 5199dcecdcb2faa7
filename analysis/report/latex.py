"""Files that any LaTeX engine can `\\input` without a package, whatever letters the names in them hold."""

import re
import unicodedata

LATEX_HEAD = "% From uwb-sounder:"  # tells our files from a user's own
# How LaTeX spells what is beyond ASCII, without a package. The accents are Unicode's combining ones, by their names.
_ACCENTS = {"GRAVE ACCENT": "`", "ACUTE ACCENT": "'", "CIRCUMFLEX ACCENT": "^", "TILDE": "~", "MACRON": "="}
_ACCENTS |= {"BREVE": "u", "DOT ABOVE": ".", "DIAERESIS": '"', "RING ABOVE": "r", "DOUBLE ACUTE ACCENT": "H"}
_ACCENTS |= {"CARON": "v", "DOT BELOW": "d", "CEDILLA": "c"}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
_SYMBOLS = {"µ": "mu", "±": "pm", "\N{MULTIPLICATION SIGN}": "times", "λ": "lambda", "Λ": "Lambda"}
for _letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1]
    _SYMBOLS[_letter] = _name.lower() if _letter.islower() else _name.capitalize()
_SPELLED = {"°": r"\ensuremath{^\circ}", "\u2212": "$-$", "\u2013": "--", "\u2014": "---", "\u2019": "'", "\xa0": "~"}
_SPELLED |= {letter: f"{{\\{name}}}" for letter, name in _LETTERS.items()}
_SPELLED |= {symbol: f"\\ensuremath{{\\{name}}}" for symbol, name in _SYMBOLS.items()}
# The character itself where the engine or the document's font encoding has it, and otherwise its stand-in.
_IF_KNOWN = (
    r"\providecommand{\sounderchar}[2]{\ifdefined\Umathchar#1\else\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 #2"
    r"\else\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi\fi}%"
)


def latex_file(title: str, body: str) -> bytes:
    """`body` is LaTeX, but for its characters beyond ASCII. The `title` becomes a comment."""
    spelled = re.sub(r"[^\n -~]", lambda found: _spelled(found[0]), unicodedata.normalize("NFC", body))
    head = [
        f"{LATEX_HEAD} {re.sub('[^ -~]', '?', ' '.join(title.split()))}",
        *[_IF_KNOWN] * (r"\sounderchar" in spelled),
    ]
    return "\n".join([*head, spelled]).encode("utf-8", "replace")


def _spelled(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    if not character.isprintable():
        return " "
    base, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and base.isalpha()
    accent = unicodedata.name(accents[0]).removeprefix("COMBINING ") if is_latin and len(accents) == 1 else ""
    if accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{base}}}"
    return f"\\sounderchar{{{character}}}{{{base if is_latin else f'[U+{ord(character):04X}]'}}}"
