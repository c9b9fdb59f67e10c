import random
import re

import pytest

import epimodels as em
from tests.formats.samples import rounds

TEXT = """name = "Febre aftosa no sertão"
infected = ["I"]

[compartments]
S = 0.99
I = { initial = 0.01, meaning = "doença" }

[parameters]
beta = 0.30
gamma = "1/10"

[[flows]]
from = "S"
to = "I"
rate = "beta·S×I"

[[flows]]
from = "I"
to = "S"
rate = "gamma*I"

[[claims]]
quantity = "R0"
stated = "3,00"
"""


def load(tmp_path, content):
    path = tmp_path / "m.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return em.load(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_every_usual_encoding_gives_the_same_model(tmp_path, encoding, newline):
    model = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert model.name == "Febre aftosa no sertão"
    assert model.to_dict() == load(tmp_path, TEXT).to_dict()
    assert em.r0(model) == pytest.approx(3)


def test_a_greek_key_needs_no_quotes_and_the_name_defaults_to_the_stem(tmp_path):
    model = load(tmp_path, TEXT.replace("beta", "β").partition("\n")[2])
    assert (model.name, model.parameters["β"]) == ("m", 0.3)


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("name =", "format = 2\nname =", ["upgrade epimodels"]),
        ("0.30", "0,30", ["line 9", "with a point"]),
        ('"1/10"', "1/10", ["line 10", "in quotes"]),
        ('"1/10"', "“1/10”", ["line 10", "straight quotes"]),
        ("gamma =", "beta =", ["line 10", "once"]),
        ("[parameters]", "[paramters]", ["Did you mean 'parameters'"]),
        ("[[claims]]", "[claims]", ["[[claims]]"]),
        ('to = "S"', 'to = "I"', ["[[flows]] 2", "goes nowhere"]),
        ('rate = "gamma*I"', "", ["[[flows]] 2", "'rate' is missing"]),
        ("[parameters]", '[parameters]\nperiod = 365\ninfected = ["I"]', ["above the first"]),
        ('"3,00"', '"3,00"\ninfected = ["I"]', ["above the first"]),
        pytest.param("0.30", "[" * 50_000, ["nested"], id="nesting"),
        pytest.param("0.30", "0.3 #" + "x" * 5_000_000, ["limit of 5 MB"], id="size"),
        pytest.param(TEXT, "", ["no compartments"], id="empty"),
    ],
)
def test_a_bad_file_is_named_with_the_line_or_key(tmp_path, old, new, parts):
    with pytest.raises(em.ModelError, match=".*".join(map(re.escape, ["m.toml: ", *parts]))):
        load(tmp_path, TEXT.replace(old, new))


def test_a_file_that_is_not_there_or_not_text(tmp_path):
    with pytest.raises(em.ModelError, match="Did you mean 'zika'"):
        em.load("zica")
    with pytest.raises(em.ModelError, match="cannot be read"):
        em.load(tmp_path / "none.toml")
    with pytest.raises(em.ModelError, match="not text"):
        load(tmp_path, b"\x89PNG\0\0\0\0\0\0\0\x81")


@rounds(1500)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, count):
    dice, read = random.Random(0), 0
    pieces = [*"[]{}\"'=,.\n#-0", "", "true", "inf", "1979-05-27", "[[flows]]", "S.x", "{a=1}"]
    for _ in range(count):
        cut = dice.randrange(len(TEXT))
        text = TEXT[:cut] + dice.choice(pieces) + TEXT[cut + dice.choice([0, 1, 3, 6]) :]
        try:
            model = load(tmp_path, text)
        except em.ModelError as error:
            assert "m.toml: " in str(error) and "\n" not in str(error)
        else:
            read += 1
            assert em.Model(**model.to_dict()).parameters == model.parameters
    assert 50 < read * 1500 / count < 1000


def test_saving_and_loading_keeps_everything(tmp_path, models):
    awkward = load(tmp_path, TEXT).replace(name='a "b"\n\\ [c]', source="\x1b\u2028é")
    originals = [awkward, *map(em.load, [*em.book_models(), *models.glob("*/*.toml")])]
    for model in originals:
        em.save(model, tmp_path / "out.toml", overwrite=True)
        again = em.load(tmp_path / "out.toml")
        assert again.to_dict() == model.to_dict()
        assert list(again.compartments) == list(model.compartments)


def test_saving_never_overwrites_unasked(tmp_path):
    model = load(tmp_path, TEXT)
    with pytest.raises(em.ModelError, match="exists"):
        em.save(model, tmp_path / "m.toml")
    assert (tmp_path / "m.toml").read_text("utf-8") == TEXT
