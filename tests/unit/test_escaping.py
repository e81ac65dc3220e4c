import random

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from previsa.escaping import escape_formula, escape_formulas, escape_markdown, unescape_formula


def random_texts(pieces, count=2000):
    draw = random.Random(0)
    return ["".join(draw.choices(pieces, k=draw.randint(1, 6))) for _ in range(count)]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "  =1", "'=1", "＝1", "-5\n=1"])
def test_a_formula_gets_an_apostrophe(text):
    assert escape_formula(text) == f"'{text}"


@pytest.mark.parametrize("text", ["007", "-5", "+3.5", "C1-P02", "'tis", "a=b", ""])
def test_other_text_is_untouched_both_ways(text):
    assert escape_formula(text) == unescape_formula(text) == text


def test_any_text_comes_back_as_it_was():
    for text in random_texts("''=+-@ \t5a."):
        assert unescape_formula(escape_formula(text)) == text


def test_a_table_keeps_its_numbers_and_blanks():
    table = pd.DataFrame({"=id": ["=A1", "b", None], "y": [-1.5, 2, 3], "kind": pd.Categorical(["@x"] * 3)})
    assert escape_formulas(table).to_csv(index=False) == "'=id,y,kind\n'=A1,-1.5,'@x\nb,2.0,'@x\n,3.0,'@x\n"
    assert table["=id"][0] == "=A1"


def test_markdown_shows_any_text_as_written():
    parser = MarkdownIt().enable(["table", "strikethrough"])
    for text in random_texts([*"\\`*_[]()<>&|~#!-+=.a1 ", "<b>", "&amp;", "1. ", "![a](b)"], 500):
        escaped = escape_markdown(f"{text}x")
        for page in (escaped, f"| name |\n| --- |\n| {escaped} |"):
            tokens = parser.parse(page)
            inline = [token for token in tokens if token.type == "inline"][-1].children
            assert tokens[0].type in ("paragraph_open", "table_open")
            assert [(token.type, token.content) for token in inline] == [("text", f"{text}x".strip())]


def test_markdown_gets_no_link_and_no_second_line():
    assert escape_markdown("http://a.example\nwww.b.example") == r"http\://a.example www\.b.example"
