import pytest

import mcstudy

CLEAN = """description = "a"
seed = 8
alpha = [0.05, 0.1]
[[scenarios]]
use = "queue"
rho = { from = 0.5, to = 0.7, step = 0.1 }
discipline = "fifo"
exclude = [{ rho = 0.6 }]
[[methods]]
use = "series_t"
paired = true
"""


@pytest.fixture
def read(tmp_path):
    def save_and_read(content):
        (tmp_path / "d.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return mcstudy.Design.read(tmp_path / "d.toml")

    return save_and_read


@pytest.mark.parametrize(
    "content",
    [
        f"```toml\n{CLEAN}```\n",
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.replace('"queue"', "“queue”").replace('"fifo"', "‘fifo’"),
        CLEAN.replace("[0.05, 0.1]", "［0.05，0.1］"),
        CLEAN.replace("queue", "QUEUE").replace("fifo", "FIFO ").replace("series_t", "ｓｅｒｉｅｓ_t."),
        CLEAN.replace("8", '"8"').replace("0.05", '"0.05"').replace("0.6", '"0.6"').replace("0.7", '"0.7"'),
        CLEAN.replace("true", '"TRUE"'),
        ("# Größe\n" + CLEAN).encode("cp1252"),
        CLEAN.encode("utf-16"),
    ],
)
def test_a_design_as_people_save_it_reads_like_a_clean_one(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Größe der Schlange – café", "cp1252"),
        ("Время ожидания", "cp1251"),
        ("待ち行列の表", "cp932"),
        ("排队模型检验", "gbk"),
        ("대기 시간", "cp949"),
    ],
)
def test_a_legacy_code_page_is_recognised_and_named(read, text, page):
    with pytest.warns(mcstudy.StudyWarning, match="is not UTF-8"):
        assert read(CLEAN.replace('"a"', f'"{text}"').encode(page)).description == text


def test_a_stray_byte_leaves_the_rest_of_utf_8_whole(read):
    with pytest.warns(mcstudy.StudyWarning):
        assert (
            read(CLEAN.encode().replace(b'"a"', '"Größe caf'.encode() + b'\xe9"')).description == "Größe café"
        )


def test_text_that_is_valid_as_it_stands_is_left_alone(read):
    text = '```\ndescription = "“a”\u00a0b"\n[[scenarios]]\nuse = "queue"\ntrace_column = "2024"\n'
    design = read(text + '[[methods]]\nuse = "mine.py:f"\ncode = "007"\n```')
    assert design.description == "“a”\u00a0b"
    assert (design.scenarios[0]["trace_column"], design.methods[0]["code"]) == ("2024", "007")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name = “a\n", "straight quotes"),
        ("# “a”\nalpha = 0,05\n", r"The line is 'alpha = 0,05'\.$"),
        ("```toml\nseed = 1\nseed 2\n```\n", "line 3"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_invalid_toml_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(mcstudy.InputError, match=message):
        read(content)
