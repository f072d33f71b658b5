import functools

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from subband.tools._cli import _command
from subband.tools._cli.application import application
from subband.tools._cli.plain_arguments import plain_arguments

VALUES = ["a.png", "-", "", "0", "1", "07", "2.5", "-3", "1e3", "٣", "two words", "--", "--q=1"]


@functools.cache
def typers(name):
    """The command as Typer builds it, but returning its arguments."""
    echo = functools.wraps(_command(name))(lambda **values: values)
    return typer.main.get_command(application([echo])).commands[name]


def flags(name):
    return [flag for it in typers(name).params for flag in it.opts if flag.startswith("-")]


def assert_as_typer_reads(name, words, values):
    expected = typers(name).main(words, standalone_mode=False)
    assert {key: repr(it) for key, it in values.items()} == {
        k: repr(v) for k, v in expected.items()
    }


@pytest.mark.parametrize("name", ["encode", "decode"])
def test_every_flag_is_read_as_typer_reads_it(name):
    for flag in flags(name):
        words = ["in", flag, "2"]
        assert_as_typer_reads(name, words, plain_arguments(_command(name), words))


@given(st.sampled_from(["encode", "decode"]), st.data())
def test_any_line_is_read_as_typer_reads_it_or_is_left_to_it(name, data):
    words = data.draw(st.lists(st.sampled_from(flags(name)) | st.sampled_from(VALUES), max_size=4))
    if values := plain_arguments(_command(name), ["in", *words]):
        assert_as_typer_reads(name, ["in", *words], values)


@pytest.mark.parametrize(
    "line",
    ["", "--force", "a b c", "a --help", "a --threads 0", "a --bpp", "a --bpp x", "a --nope"],
)
def test_help_and_mistakes_are_left_to_typer(line):
    assert plain_arguments(_command("encode"), line.split()) is None
