"""The errors that a spreadsheet shows in place of a value, in the languages that it may be set to."""

from __future__ import annotations

# These say only that there is no value, as NA does.
NOT_AVAILABLE = frozenset(
    ["#N/A", "#NV", "#N/D", "#N/B", "#SAKNAS!", "#I/T", "#PUUTTUU!", "#HIÁNYZIK", "#YOK", "#Н/Д", "#N/DISP"]
)

_BY_KIND = {
    "no intersection": "#NULL! #NUL! #¡NULO! #NULO! #NULLO! #LEEG! #SKÄRNING! #TYHJÄ! #ZERO! #NULLA! #BOŞ! #ПУСТО!",
    "division by zero": (
        "#DIV/0! #¡DIV/0! #DEEL/0! #DELING.DOOR.0! #DIVISION/0! #JAKO/0! #DZIEL/0! #DĚLENÍ_NULOU! #ZÉRÓOSZTÓ! "
        "#SAYI/0! #ДЕЛ/0!"
    ),
    "wrong type": (
        "#VALUE! #WERT! #VALEUR! #¡VALOR! #VALOR! #VALORE! #WAARDE! #VÄRDEFEL! #VÆRDI! #VERDI! #ARVO! #ARG! "
        "#HODNOTA! #ÉRTÉK! #DEĞER! #ЗНАЧ!"
    ),
    "lost reference": (
        "#REF! #BEZUG! #¡REF! #RIF! #VERW! #REFERENS! #REFERENCE! #VIITTAUS! #ADR! #ODKAZ! #HIV! #BAŞV! #ССЫЛКА!"
    ),
    "unknown name": "#NAME? #NOM? #¿NOMBRE? #NOME? #NAAM? #NAMN? #NAVN? #NIMI? #NAZWA? #NÁZEV? #NÉV? #AD? #ИМЯ?",
    "impossible number": (
        "#NUM! #ZAHL! #NOMBRE! #¡NUM! #NÚM! #GETAL! #OGILTIGT! #LUKU! #LICZBA! #ČÍSLO! #SZÁM! #SAYI! #ЧИСЛО!"
    ),
    "others": (
        "#SPILL! #ÜBERLAUF! #CALC! #KALK! #FIELD! #BLOCKED! #CONNECT! #BUSY! #UNKNOWN! #PYTHON! #GETTING_DATA "
        "#ERROR! #Error #Num! #Div/0! #Name? #Type!"
    ),
}
_LIBREOFFICE = [f"{word}:{code}" for word in ("Err", "Fehler") for code in range(501, 541)]
_TOO_NARROW = ["#" * width for width in range(5, 256)]

ERRORS = NOT_AVAILABLE.union(" ".join(_BY_KIND.values()).split(), _LIBREOFFICE, _TOO_NARROW)
