from typing import NamedTuple

import pytest

from subband.tools._cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and check its exit status."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        result = Result(ending.value.code, *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run
