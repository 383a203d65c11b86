import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.protocol.base.errors import InputError
from gradnode.protocol.site.site_file import read_site, site_text

SITE = """name = "Zürich"
band = [5.0, 160]

[[source]]
id = "rack"
kind = "zmq"
bind = "tcp://127.0.0.1:8760"

[[group]]
id = "G01"
vp = 1800.0
vs = 600
slope = { dip = 15.0, uphill = 90.0 }
sensor = [
  { id = "S1", offset = [0.0, 0.0, 0.0], channels = "XX.G01.01.GP?", gain = 28.8 },
  { id = "S2", offset = [0, 0, -1], channels = ["XX.G01.02.GP2", "XX.G01.02.GP1", "XX.G01.02.GPZ"] },
]
"""  # noqa: E501


def _read(folder, content):
    path = folder / "site.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_site(path)


def test_defaults_and_channel_order(tmp_path):
    site = _read(tmp_path, SITE)
    assert (site.hub.http, site.hub.listen) == ("127.0.0.1:8750", "tcp://127.0.0.1:8751")
    assert site.serve_address(site.source[0]) == "tcp://127.0.0.1:8770"
    assert "".join(channel[-1] for channel in site.group[0].channels) == "ENZ21Z"
    assert site.group[0].sensor[0].gain == (28.8, 28.8, 28.8)
    assert _read(tmp_path, site_text(site)) == site


@pytest.mark.parametrize(
    "saved",
    [
        SITE.encode("utf-8-sig"),
        SITE.encode("utf-16"),
        b"\xfe\xff" + SITE.encode("utf-16-be"),
        SITE.replace("\n", "\r\n"),
        SITE.replace("vp =", "Vp =").replace("[[group]]", "[[Group]]").replace('"zmq"', '"ZMQ"'),
    ],
)
def test_a_file_as_editors_save_it_reads_like_a_clean_one(tmp_path, saved):
    assert _read(tmp_path, saved) == _read(tmp_path, SITE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain =", "gian =", "group G01, sensor S1: unknown key 'gian'; did you mean 'gain'"),
        ("bind =", "colour = 1\nbind =", "source rack: unknown key 'colour'; use only id, serve"),
        ("vs = 600", "vs = 1800", "vs = 1800 must be below vp = 1800"),
        ("vs = 600", "vs = nan", "group G01, vs: .*finite"),
        ("vs = 600", 'vs = "600"', "group G01, vs: .*number"),
        ("vs = 600", "vs = 600\nVS = 500", "stands twice"),
        ("vs = 600", "vs = 600,5", "not valid TOML.*line 12"),
        ("[0, 0, -1]", "[0, 0, 0.001]", "S1 and S2 are in the same place"),
        ("[0, 0, -1]", "[0, 0]", "sensor S2, offset: the list is too short"),
        ('"S2"', '"S1"', "sensor id 'S1' is used 2 times"),
        ("02.GPZ", "01.GPZ", "channel 'XX.G01.01.GPZ' is used 2 times"),
        ("GP?", "GPZ", "needs one \\?"),
        ('id = "G01"', 'id = "../G01"', "cannot name a folder"),
        ('id = "G01"', 'id = "G01"\nsources = ["truck"]', "names the source 'truck'"),
        ("[5.0, 160]", "[160, 5]", "0 < low < high"),
        ("band = [5.0, 160]", "", "add the key 'band'"),
        ("band =", "version = 2\nband =", "upgrade gradnode"),
        ('"zmq"', '"pigeon"', "pigeon"),
        ("tcp://127.0.0.1:8760", "8760", "not an address like"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        _read(tmp_path, SITE.replace(old, new))


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 1, .*save it as UTF-8"):
        _read(tmp_path, SITE.encode("cp1252"))


VALUES = ["1", "-0.0", "true", '""', "[]", "[[1]]", "{}", "[{}]", "inf", "1979-05-27", "9" * 400]


@given(st.data())
def test_any_value_in_any_place_gives_a_site_or_a_message(tmp_path, data):
    lines = SITE.splitlines()
    number = data.draw(st.sampled_from([n for n, line in enumerate(lines) if " = " in line]))
    lines[number] = f"{lines[number].split(' = ')[0]} = {data.draw(st.sampled_from(VALUES))}"
    try:
        outcome = _read(tmp_path, "\n".join(lines)).name
    except InputError as error:
        outcome = str(error)
    assert outcome == "Zürich" or "site.toml" in outcome
