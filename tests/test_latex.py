"""Names compile with pdfLaTeX and no package, or else the table says what it needs."""

import shutil
import subprocess
import unicodedata

import pytest

import bayescorr as bc
from bayescorr._report import latex
from tests.cases import simulated

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
NAMES = [
    "CO₂", "Dąbrowa", "µg·m⁻³", "δ¹³C ‰", "Ca²⁺", "Þórshöfn", "Đakovo", "Constanța", "Việt", "Nguyễn", "Hawaiʻi",
    "Ħamrun", "Δ ≈ ±5 ℃", "β̂ ≠ x̄", "«a» „b“", "⅓ ㎎", "Ⅳ", "5′ end", "Αθήνα",
    unicodedata.normalize("NFD", "Besançon"),
]  # fmt: skip


def compile_document(folder, body):
    source = f"\\documentclass{{article}}\\tracinglostchars=3\\begin{{document}}\n{body}\n\\end{{document}}"
    (folder / "table.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]


def table_with_levels(names):
    data = simulated(n=600).assign(site=lambda d: [names[k % len(names)] for k in range(len(d))])
    fit = bc.Model("`NO₂` + y2 ~ site", data.rename(columns={"y1": "NO₂"}), mean="1").fit_mle()
    return bc.table({names[0]: fit}, format="latex")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PM₂₅", r"PM\textsubscript{25}"),
        ("m⁻²", r"m\textsuperscript{$-$2}"),
        ("1⅓ ㎡", r"1\textsuperscript{1}/\textsubscript{3} m\textsuperscript{2}"),
        ("ą", r"\UseTextAccent{T1}{\k}{a}"),
        ("β̂", r"$\hat{\beta}$"),
        ("Zürich, Łódź", "Zürich, Łódź"),
        ("％＼", r"\%\textbackslash{}"),
        ("\ufeffid", "id"),
        ("%\u0489\u0363", "\\%\u0489\u0363"),
    ],
)
def test_what_is_written(text, expected):
    assert latex.escape(text) == expected


@needs_pdflatex
@pytest.mark.lengthy
def test_a_table_with_such_names_compiles(tmp_path):
    source = table_with_levels(NAMES)
    assert source.startswith(r"\begin{tabular}")
    compile_document(tmp_path, source)


@needs_pdflatex
@pytest.mark.lengthy
def test_every_character_compiles_unless_the_table_says_otherwise(tmp_path):
    characters = [chr(code) for code in range(0xA0, 0x1F200) if unicodedata.category(chr(code))[0] not in "CZ"]
    written = [latex.escape(f"a{character}b") for character in characters]
    promised = [text for text in written if not latex.requirements(text)]
    assert len(promised) > 2000
    compile_document(tmp_path, "\n\n".join(promised))


@pytest.mark.parametrize("name", ["Москва", "東京", "Hải Dương"])
def test_other_scripts_are_kept_under_a_comment_on_what_they_need(name):
    comment, table = table_with_levels([name, "Oslo"]).split(r"\begin{tabular}")
    assert name in table
    assert "XeLaTeX" in comment
    assert all(line.startswith("%") for line in comment.splitlines())
