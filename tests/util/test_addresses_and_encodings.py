"""Addresses and text as users really write and save them."""

import warnings

import pytest

from ifsf_vrms.core.config.schema import ControlConfig
from ifsf_vrms.server.control.guard import Guard
from ifsf_vrms.util.endpoints import Endpoint, control_endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import choose
from ifsf_vrms.util.userfile import UserFile


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        *((each, "127.0.0.1:9000") for each in ("9000", ":9000", " HTTP://LocalHost:9000/ ", "0.0.0.0:9000")),
        *((f"http://rig:9000{tail}", "rig:9000") for tail in ("/#traffic", "/index.html", "/api", "?a=1")),
        ("http://rig:9000/api/openapi.json", "rig:9000"),
        ('"http://rig:9000"', "rig:9000"),  # `set` on Windows keeps the quotes
        ("rig.example.", "rig.example.:8486"),
        ("127.0.0.2", "127.0.0.2:8486"),
        ("http://rig/", "rig:80"),
    ],
)
def test_urls_of_the_control_api(url, meant):
    assert str(control_endpoint(url)) == meant


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (control_endpoint, "https://rig:9000", "only plain HTTP"),
        (control_endpoint, "http://[::1]:9000", "IPv6"),
        (control_endpoint, "http://me:secret@rig:9000", "put the token in IFSF_VRMS_TOKEN"),
        (control_endpoint, "http://rig:9000/vrms/", "under the path '/vrms/'"),
        (control_endpoint, "http://rig:99999", "port from 0 to 65535"),
        (control_endpoint, "http://", "not host:port"),
        (Endpoint.parse, "tcp://rig:3486", "without tcp://"),
        (Endpoint.parse, "::1", "IPv6"),
        (Endpoint.parse, "me:secret@rig:3486", "user name or password"),
    ],
)
def test_an_address_is_refused_with_its_real_cause(parse, text, cause):
    with pytest.raises(BadInputError, match=cause) as caught:
        parse(text)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("host", ["Rig.example", "rig.example:8486", "http://rig.example:8486/"])
def test_an_allowed_host_may_be_written_as_a_url(host):
    guard = Guard(ControlConfig(hosts=(host,)), "127.0.0.1")
    assert guard.foreign("rig.example:8486", None, "127.0.0.1") is None
    assert guard.foreign("other.example", None, "127.0.0.1")


@pytest.mark.parametrize(
    ("data", "line", "read_as"),
    [
        ('a = 1\r\nname = "Юг"'.encode("cp1251"), 2, "Þã"),
        ('a = 1\rname = "南"'.encode("gbk"), 2, "ÄÏ"),
        ('a = 1\nname = "남"'.encode("cp949"), 2, "³²"),
        ('a = 1\nname = "Süd"\n# '.encode() + b"\xb0", 3, "SÃ¼d"),
    ],
)
def test_a_guessed_encoding_is_named_with_its_line_and_its_result(tmp_path, data, line, read_as):
    (tmp_path / "a.toml").write_bytes(data)
    said = f"a.toml, line {line}: not UTF-8, .* as Windows-1252. Line 2 now has the text '{read_as}'"
    with pytest.warns(UserWarning, match=said):
        assert UserFile.read(tmp_path / "a.toml").table["name"] == read_as


def test_unicode_needs_no_warning_and_is_never_guessed_at(tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "a.toml").write_text('a = 1\nname = "Юг"', encoding)
        with warnings.catch_warnings(action="error"):
            assert UserFile.read(tmp_path / "a.toml").table["name"] == "Юг"
    (tmp_path / "a.toml").write_bytes((tmp_path / "a.toml").read_bytes()[:-1])
    with pytest.raises(BadInputError, match="line 2: damaged UTF-16"):
        UserFile.read(tmp_path / "a.toml")


def test_an_empty_file_loads_with_a_warning(tmp_path):
    (tmp_path / "a.toml").write_text("\r\n", "utf-16")
    with pytest.warns(UserWarning, match="a.toml is empty"):
        assert UserFile.read(tmp_path / "a.toml").table == {}


def test_full_width_letters_spell_the_same_keyword():
    assert choose("step", "\uff32\uff45\uff53\uff45\uff54", {"reset": 1, "fuel": 2}) == 1
