"""Text for pdfLaTeX with no package: only the kernel's commands, and the fonts that come with it."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby


def _commands(listing: str, pattern: str) -> dict[str, str]:
    """From words that are each a character and then the name of its command."""
    return {word[0]: pattern.format(word[1:]) for word in listing.split()}


_ASCII = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`'"},  # which would join with what comes before
    **_commands(r"\backslash ~asciitilde ^asciicircum <less >greater |bar", r"\text{}{{}}"),
    '"': r"\texttt{\char34}",
}
_MATHS = _commands(
    """
    αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho σsigma τtau
    υupsilon φphi χchi ψpsi ωomega ςvarsigma ϑvartheta ϖvarpi ϱvarrho ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma
    ΥUpsilon ΦPhi ΨPsi ΩOmega ∆Delta
    ≤leq ≥geq ≦leq ≧geq ⩽leq ⩾geq ≠neq ≈approx ≃simeq ≅cong ≡equiv ∼sim ∝propto ≪ll ≫gg ≺prec ≻succ ∓mp ∞infty √surd
    ∂partial ∇nabla ∑sum ∏prod ∫int ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∅emptyset ∖setminus
    ∀forall ∃exists ∧wedge ∨vee ⊕oplus ⊖ominus ⊗otimes ⊙odot ⊥perp ∥parallel ∣mid ∠angle ⋅cdot ∙bullet ∘circ ∗ast
    ⋆star ★star ⋯cdots ↔leftrightarrow ↕updownarrow ↗nearrow ↘searrow ↙swarrow ↖nwarrow ⇒Rightarrow ⇐Leftarrow
    ⇔Leftrightarrow ⇌rightleftharpoons ↦mapsto ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ℓell ℏhbar ℵaleph △triangle ♯sharp ♭flat
    """,
    "$\\{}$",
)
# The default font encoding lacks these, but the kernel can take one symbol from the encoding T1.
_FROM_T1 = _commands(
    "ÐDH ðdh ÞTH þth ĐDJ đdj ŊNG ŋng «guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright „quotedblbase "
    "‚quotesinglbase",
    r"\UseTextSymbol{{T1}}{{\{}}}",
)
_LOOK_ALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧοʻʼʹ∕∶", "ABEZHIKMNOPTXo‘’’/:", strict=True))
_SYMBOLS = {
    **_ASCII,
    **_MATHS,
    **_FROM_T1,
    **_LOOK_ALIKES,
    "−": "$-$",
    "′": "$'$",
    "″": "$''$",
    "ħ": r"$\hbar$",
    "Ħ": r"\mbox{\rlap{\kern.1em\rule[1.15ex]{.55em}{.04em}}H}",
}
_ACCENTS = {
    **_commands("\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0305= \u0306u \u0307. \u0308\" \u030ar \u030bH", "\\{}"),
    **_commands("\u030cv \u0323d \u0326textcommabelow \u0327c \u0331b", "\\{}"),
    "\u0328": r"\UseTextAccent{T1}{\k}",
}
_MATHS_ACCENTS = _commands(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0306breve \u0307dot \u0308ddot \u030ccheck",
    "\\{}",
)
_ABOVE = 230  # Unicode's class of the marks that go above a letter
_INVISIBLE = set("\u200b\u200e\u200f\u2060\ufe0f\ufeff")  # which come along with pasted text
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}

# The characters that LaTeX reads as they are.
_KNOWN = {chr(code) for code in range(0x20, 0x180)} - set("ĄąĘęĮįŲųĦħĸĿŀŉŦŧſ")
_KNOWN |= set("\u200cƒȘșȚțȷˆˇ˘˙˜˝฿ẞ‐‑‒–—―‖‘’“”†‡•…‰‱※‽⁄⁎⁒₡₤₦₩₫€₱℃№℗℞℠™℧℮←↑→↓␢␣◦◯♪⟨⟩")


def _script(character: str) -> str | None:
    """The command that raises or lowers this character, if it is a superscript or a subscript."""
    if character in "ªº™℠":
        return None
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])


def _accented(letter: str, marks: str) -> str | None:
    if letter in _MATHS and len(marks) == 1 and marks in _MATHS_ACCENTS:
        return f"${_MATHS_ACCENTS[marks]}{{{_MATHS[letter].strip('$')}}}$"
    result = _letter(letter)
    if result is None or not set(marks) <= set(_ACCENTS):
        return None
    above = [mark for mark in marks if unicodedata.combining(mark) == _ABOVE]
    if not set(above[1:]) <= set(_MATHS_ACCENTS):
        return None
    if above:
        dotless = f"\\{letter}" if letter in ("i", "j") else result
        result = f"{_ACCENTS[above[0]]}{{{dotless}}}"
    for mark in above[1:]:  # only a mathematical accent can sit on another accent
        result = f"${_MATHS_ACCENTS[mark]}{{\\mbox{{{result}}}}}$"
    for mark in marks:
        if mark not in above:
            result = f"{_ACCENTS[mark]}{{{result}}}"
    return result


def _spelled_out(character: str) -> str | None:
    """A ligature, a fraction, or a unit in one character, as the characters that Unicode says it is made of."""
    kind, *codes = unicodedata.decomposition(character).split() or [""]
    if not codes:
        return None
    text = "".join(chr(int(code, 16)) for code in codes)
    if kind == "<fraction>":
        numerator, _, denominator = text.partition("⁄")
        return f"\\textsuperscript{{{numerator}}}/\\textsubscript{{{denominator}}}"
    if any(_letter(letter) is None for letter in _letters(text)):
        return None
    return escape(text)


def _letter(letter: str) -> str | None:
    """A character with any combining marks, or None if pdfLaTeX cannot set it without a package."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter in _KNOWN:
        return letter
    decomposed = unicodedata.normalize("NFD", letter)
    if len(decomposed) > 1:
        return _accented(decomposed[0], decomposed[1:])
    if letter in _INVISIBLE:
        return ""
    return _spelled_out(letter)


def _letters(text: str) -> list[str]:
    """Each character, together with the combining marks that follow it."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if letters and unicodedata.combining(character):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _letter_or_itself(letter: str) -> str:
    written = _letter(letter)
    if written is None:
        return "".join(_ASCII.get(character, character) for character in letter)
    return written


def escape(text: str) -> str:
    """LaTeX that prints this text. What pdfLaTeX cannot set is kept as it is, for another engine."""
    text = re.sub(r"(?<![^\s(])-(?=\d|inf\b|\s)", "−", text)
    pieces = []
    for script, run in groupby(_letters(text), key=lambda letter: _script(letter[0])):
        letters = list(run)
        if script:
            letters = _letters(unicodedata.normalize("NFKC", "".join(letters)))
        written = "".join(map(_letter_or_itself, letters))
        pieces.append(f"{script}{{{written}}}" if script else written)
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def requirements(source: str) -> list[str]:
    """Comment lines that say what this LaTeX needs, or none if pdfLaTeX can set all of it."""
    beyond = [letter for letter in dict.fromkeys(_letters(source)) if not letter.isascii() and _letter(letter) is None]
    if not beyond:
        return []
    return [
        f"% Without a package, pdfLaTeX cannot set these characters: {' '.join(beyond[:20])}",
        r"% Compile with XeLaTeX or LuaLaTeX, and put \usepackage{fontspec} and \setmainfont{...} in the preamble,",
        "% naming a font that has them.",
    ]
