"""Names in other scripts are drawn with a font of the machine, or a warning says that there is none."""

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from trajcert.report import fonts
from trajcert.report.drawing import picture


def write_font(path, characters):
    """A font in which each character is a triangle of another width."""
    glyphs = {}
    for number, name in enumerate([".notdef", *(f"uni{ord(character):X}" for character in characters)]):
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        pen.lineTo((0, 800))
        pen.lineTo((300 * (number + 1), 0))
        pen.closePath()
        glyphs[name] = pen.glyph()
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict(zip(map(ord, characters), list(glyphs)[1:], strict=True)))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": path.stem, "styleName": "Regular", "fullName": path.stem, "psName": path.stem})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The folder of all the machine's fonts."""

    def forget():
        for function in (fonts._families, fonts._installed, fonts._say_none):
            function.cache_clear()

    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.iterdir())))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    forget()
    yield tmp_path
    forget()


def drawn(name, **style):
    figure = Figure((1, 0.5))
    figure.text(0.1, 0.3, name, **style)
    return picture(figure, "png")


def test_fonts_installed_after_matplotlib_are_used_and_a_damaged_one_is_passed_over(installed, caplog):
    write_font(installed / "Hanzi.ttf", "速度")
    write_font(installed / "Kana.ttf", "かな")
    (installed / "damaged.ttf").write_bytes(b"no font")
    assert len({drawn(name) for name in ("x速か", "x度か", "x速な")}) == 3  # Boxes would all look the same.
    assert drawn("速", fontweight="bold") != drawn("度", fontweight="bold")
    assert not caplog.records


def test_without_a_font_one_warning_says_what_to_install(installed, caplog):
    drawn("Höhe µ\nжизнь")
    assert not caplog.records
    assert drawn("速") == drawn("度")
    (record,) = caplog.records
    assert "fonts-noto-cjk" in record.message
