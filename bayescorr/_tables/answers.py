"""Find the categories of an ordered scale that are not answers, such as "Don't know"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from bayescorr._tables.failures import ERRORS

# The patterns are matched against a whole phrase, in lower case and without accents or punctuation.
_NEVER_ON_A_SCALE = re.compile(
    r"(i |r |respondent )?("
    r"(dont|do not|doesnt|does not|didnt|did not) (know|remember|recall)( enough.*| yet| the answer)?|"
    r"refus(ed?|al)( to .*| answer)?|declined? to .*|"
    r"(would )?(prefers?|rather|choose|chose) not( to .*| say| answer)?|"
    r"(dont|do not|did not) (wish|want) to (say|answer|respond|disclose)|(did not|didnt) (answer|respond)|"
    r"(cant|cannot|can not|unable to) (answer|judge|assess|rate|remember|recall)|"
    r"no (answer|response|reply|data|comment|information)( given| provided)?|non ?response|unanswered|"
    r"not (applicable|asked|answered|stated|reported|ascertained|recorded|available|known|in universe|assessed)"
    r"( to me| in .*)?|inapplicable|(item|schedule|question) not (applicable|asked)|(does not|doesnt) apply( to me)?|"
    r"(system |user |data )?missing( data| values?| answer| by design)?|(valid |legitimate )?skip(ped)?( on web)?|"
    r"unknown|dk|dkna|na|nap|iap|niu|"
    r"weiss (ich )?nicht|keine (angabe|antwort)|(antwort )?verweigert|"
    r"(je )?ne sai[st] pas|nsp|refus|sans reponse|non concerne|"
    r"no (sabe|se|contesta|responde|aplica)|nsnc|nao (sabe|sei|respondeu|responde)|non (so|sa|risponde)|"
    r"weet (ik |het )?niet|geen antwoord|vet (ej|inte|ikke)|ved ikke|nie wiem"
    r")"
)
# These are the neutral answer if they stand in the middle of the scale.
_NEUTRAL = re.compile(
    r"(i am |im |i have |have |i )?("
    r"no (opinion|view|idea)|not (sure|certain)|unsure|uncertain|undecided|"
    r"(cant|cannot|can not|unable to|hard to|difficult to) (say|choose|decide|tell)|(havent|have not) thought.*|"
    r"keine meinung|sans (opinion|avis)|ne se prononce pas|sin opinion|sem opiniao|geen mening"
    r")"
)
# A scale may be about one of these, as in "No response", "Partial response" and "Complete response".
_TOPICS = ("sure", "certain", "know", "appl", "opinion", "respon", "decided", "missing", "refus", "availab", "skip")
_CODES = frozenset(
    {-9999, -999, -99, -98, -97, -88, -77, -9, -8, -7, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9999}
)


def _plain(label: object) -> str:
    letters = unicodedata.normalize("NFKD", re.sub("['’`´]", "", str(label)).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _phrases(label: object) -> list[str]:
    """The parts of a label such as "8. Don't know / refused (volunteered)"."""
    text = re.sub(r"\b(n|ns)[/.](a|nc)\b", r"\1\2", _plain(label))
    parts = re.split(r"[/,;:()\[\]]| or | - ", text)
    return [" ".join(re.findall(r"[^\W\d_]+", part)) for part in parts]


def _matches(pattern: re.Pattern[str], label: object) -> bool:
    return any(pattern.fullmatch(phrase) for phrase in _phrases(label))


def _is_about(label: object, answers: Sequence[object]) -> bool:
    """Whether the real answers use the word that makes a label look like none."""
    if sum(map(bool, _phrases(label))) > 1:
        return False
    topics = [topic for topic in _TOPICS if topic in _plain(label)]
    return any(re.search(rf"\b{topic}", _plain(answer)) for topic in topics for answer in answers)


def non_answers(scale: Sequence[object]) -> list[object]:
    """Those of a scale's labels, which are given in their order, that seem to have no place in that order."""
    unplaced = [label for label in scale if label in ERRORS or _matches(_NEVER_ON_A_SCALE, label)]
    neutral = [label for label in scale if label not in unplaced and _matches(_NEUTRAL, label)]
    answers = [label for label in scale if label not in unplaced and label not in neutral]
    for label in neutral:
        n_below = sum(scale.index(answer) < scale.index(label) for answer in answers)
        n_above = len(answers) - n_below
        if min(n_below, n_above) == 0 or abs(n_below - n_above) > 1:
            unplaced.append(label)
    return [label for label in scale if label in unplaced and not _is_about(label, answers)]


def missing_codes(values: Sequence[int]) -> list[int]:
    """Codes such as 99 or -9 that lie far outside a scale of small consecutive numbers."""
    scale = [value for value in values if value not in _CODES]
    if len(scale) < 2 or max(scale) - min(scale) >= len(scale) or max(map(abs, scale)) > 11:
        return []
    return [value for value in values if not min(scale) - 2 <= value <= max(scale) + 2]
