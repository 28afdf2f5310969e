"""The library's advice in the command's terms, so that it can be pasted: scale="age" becomes --scale "age"."""

from __future__ import annotations

import ast
import re
import shlex

_OPTIONS = (
    "family|link|mean|scale|margins|weights|missing|event|cov|kind|cluster|sheet|sep|decimal|encoding|skip|na|test|"
    "nu|cuts|max_iter|n_boot|n_sim|draws|covariates|survey|strata|fpc|lonely|subpopulation|responses|against|pairs|"
    "censored|sampler|priors|interval|measure"
)
_TEXT = r""""[^"]*"|'(?:[^'\\]|\\.)*'"""  # a Python string
_OPTION = re.compile(
    rf"(?<![\w'\"`-])(?P<name>{_OPTIONS})="
    rf"(?P<value>{_TEXT}|\((?:{_TEXT}), (?:{_TEXT})\)|\{{(?:{_TEXT}): (?:{_TEXT}|\([^()]*\))\}}|(?=\d))?"
    rf"(?P<comma>,(?= (?:{_OPTIONS})=[\"'(]))?"
)
_CALLS = {
    r" The result's \.skipped has every reason\.": "",
    r"its \.warnings": "its warnings",
    r"fit_mle\(\)\.bootstrap\(cluster=(.*?)\)": r"--method bootstrap cluster=\1",
    r"fit_mle\(\), or its bootstrap\(\)": "--method mle, or --method bootstrap",
    r"(?<![\w.])bootstrap\(\)": "--method bootstrap",
    r"model\.sample\(\)": "--method bayes",
    r"test\(method='score'\)": "--test score",
    r'summary\(interval="calibrated"\) and test\(method="calibrated"\)': "--interval calibrated",
    r'fit_mle\(cov="cluster", cluster=(.*?)\)': r"--cov cluster cluster=\1",
    r'fit_mle\(cov=("\w+")\)': r"cov=\1",
    r"survey=bayescorr\.Survey\(weights=(.*?)\)": r"--survey weights=\1",
    r"survey=bayescorr\.Survey\(.*?\)": "--survey",
    r"Survey\(subpopulation=\.\.\.\)": "--subpopulation",
    r"\b(?:model\.)?fit_mle\b(?:\(\))?": "--method mle",
    r"use pd\.Categorical\(values\)": "name each with --order COLUMN=A,a",
    r"use pd\.Categorical\(.*?\)": "give it with --order COLUMN=low,middle,high",
    r"\btarget_accept\b": "--target-accept",
    r"(?<=Raise )max_iter, give another start,": "--max-iter,",
    r"(?<=raise )draws and tune\b": "--draws and --tune",
    r"(?<=raise )draws\b": "--draws",
    r"(?<=leave )kind(?= at)": "--kind",
    r"(?:effects\(\) or )?\b(?:contrast|predict)\(\)": "bayescorr predict on a saved fit",
    r"\baverage\(by=(.*?)\)": r"--by \1",
    r"\bpairwise\(\)": "--pairwise",
    r"(?<![\w'\"`(-])(?<!, )by=(?='|\()": "--by ",
    r"in effects\(\)": "in --format json",
}


def _for_shell(value: str) -> str:
    """A shell would run a back-quoted name that stood in double quotes."""
    return shlex.quote(value) if re.search(r'[`$"\\!]', value) else f'"{value}"'


def _censored(rules: dict[str, str | tuple[object, object]]) -> str:
    ((name, how),) = rules.items()
    words = how if isinstance(how, str) else ",".join("" if end is None else str(end) for end in how)
    return _for_shell(f"{name}={words}")


def _as_flag(match: re.Match[str]) -> str:
    flag = "--" + match["name"].replace("_", "-").replace("priors", "prior")
    if match["value"] is None:
        return flag + (match["comma"] or "")
    if not match["value"]:  # a number follows
        return f"{flag} "
    try:
        value = ast.literal_eval(match["value"])
    except (SyntaxError, ValueError):
        return f"{flag} {match['value']}"
    if isinstance(value, dict):
        return f"{flag} {_censored(value)}"
    if isinstance(value, tuple) and flag == "--family":
        return f"{flag} {_for_shell(','.join(value))}"
    return " ".join(f"{flag} {_for_shell(each)}" for each in (value if isinstance(value, tuple) else [value]))


def in_flags(text: str) -> str:
    for pattern, replacement in _CALLS.items():
        text = re.sub(pattern, replacement, text)
    return _OPTION.sub(_as_flag, text)
