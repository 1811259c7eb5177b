import io

import matplotlib
import pytest
from matplotlib.figure import Figure

import mcstudy

HOSTILE = {
    **{
        "text.usetex": True,
        "text.parse_math": False,
        "font.family": ["No Such Font", "cmr10"],
        "font.size": 30,
    },
    **{
        "axes.facecolor": "black",
        "text.color": "white",
        "axes.titlelocation": "left",
        "xtick.minor.visible": True,
    },
    **{"savefig.bbox": "tight", "savefig.transparent": True, "figure.autolayout": True, "figure.dpi": 300},
}


@pytest.mark.parametrize("kind", ["power", "heatmap"])
def test_a_users_settings_change_no_byte_and_are_left_as_they_were(study, tmp_path, caplog, kind):
    mcstudy.plot(study("counts"), kind=kind, out=tmp_path / "plain.png")
    with matplotlib.rc_context(HOSTILE):
        figure = mcstudy.plot(study("counts"), kind=kind, out=tmp_path / "hostile.png")
        figure.savefig(io.BytesIO(), format="png")
        assert {key: matplotlib.rcParams[key] for key in HOSTILE} == HOSTILE
    assert (tmp_path / "hostile.png").read_bytes() == (tmp_path / "plain.png").read_bytes()
    assert "findfont" not in caplog.text


def test_what_is_drawn_on_a_users_axes_is_not_given_to_tex(study):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = mcstudy.plot(study("counts"), ax=Figure().subplots())
        figure.savefig(io.BytesIO(), format="png")
    assert not any(text.get_usetex() for text in figure.findobj(matplotlib.text.Text) if text.get_text())


def test_a_users_font_is_kept(study):
    with matplotlib.rc_context({"font.family": "serif"}):
        assert mcstudy.plot(study("single")).texts[0].get_fontname() == "DejaVu Serif"
