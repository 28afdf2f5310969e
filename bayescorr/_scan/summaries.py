"""The totals that programs which count reads put among the genes."""

from __future__ import annotations

import re
from collections.abc import Iterable

_SUMMARY = re.compile(
    r"X?__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"  # HTSeq; R adds the X
    r"|no_feature|too_low_aQual|not_aligned|alignment_not_unique"  # older HTSeq
    r"|X?_(ambiguous|ambiguous_readpair_position|empty|lowaqual|notaligned)"  # DEXSeq
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"  # STAR
    r"|Unassigned_(Unmapped|Read_Type|Singleton|MappingQuality|Chimera|FragmentLength|Duplicate|MultiMapping"
    r"|Secondary|NonSplit|Nonjunction|NoFeatures|Overlapping_Length|Ambiguity)"  # featureCounts
    r"|UNMAPPED|UNINTEGRATED|UNGROUPED"  # HUMAnN
)
# These are ordinary words, and count only beside another total of the same program.
_COMPANIONS = {"ambiguous": "no_feature", "Assigned": "Unassigned_NoFeatures"}


def summaries_among(names: Iterable[object]) -> list[str]:
    texts = [name for name in names if isinstance(name, str)]
    present = set(texts)
    return [name for name in texts if _SUMMARY.fullmatch(name) or _COMPANIONS.get(name) in present]
