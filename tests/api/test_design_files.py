import pytest

import mcstudy


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\r\nalpha =\u00a00.05\r\n", r"line 2.*'alpha =\\xa00.05'.*no-break"),
        ("```toml\nseed = 1\n```\n", "line 1.*code fence"),
        ("name = “a”\n", "straight quotes"),
        ("# “a”\nalpha = 0,05\n", r"The line is 'alpha = 0,05'\.$"),
    ],
)
def test_invalid_toml_is_refused_with_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "d.toml").write_bytes(text.encode())
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.Design.read(tmp_path / "d.toml")
