"""No command that makes shipped data can change what a released stream depends on."""

import json
from argparse import ArgumentTypeError
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import subband
from subband.tools import _build_catalogue
from subband.tools._training.outputs import new_file, save_model

SHIPPED = [
    path
    for package in (subband, subband.design)
    for path in Path(package.__path__[0]).rglob("data/*")
]


def test_every_shipped_file_is_refused():
    assert {".npz", ".json"} <= {path.suffix for path in SHIPPED}
    for path in SHIPPED:
        with pytest.raises(ArgumentTypeError, match="give a new name"):
            new_file(str(path))


def test_a_missing_folder_is_refused_before_any_training(tmp_path):
    with pytest.raises(ArgumentTypeError, match="not a folder"):
        new_file(str(tmp_path / "absent" / "model.npz"))


def test_a_model_is_written_once_under_exactly_its_name(tmp_path):
    path = new_file(str(tmp_path / "model"))
    save_model(path, {"weights": [1, 2]})
    with pytest.raises(FileExistsError):
        save_model(path, {"weights": [3]})
    assert np.load(path)["weights"].tolist() == [1, 2]


def test_the_command_refuses_an_output_that_exists(tmp_path, capsys):
    pytest.importorskip("torch")
    (tmp_path / "old.npz").write_bytes(b"old")
    main = import_module("subband.tools._training.__main__").main
    with pytest.raises(SystemExit):
        main(["screen", str(tmp_path), str(tmp_path / "old.npz")])
    assert "give a new name" in capsys.readouterr().err


def test_the_catalogue_only_gains_banks(tmp_path, monkeypatch):
    before, copy = _build_catalogue.CATALOGUE_FILE.read_text(), tmp_path / "catalogue.json"
    copy.write_text(before)
    designs = {"dct-2": np.ones((2, 2)), "new": np.ones((2, 2))}
    monkeypatch.setattr(_build_catalogue, "CATALOGUE_FILE", copy)
    monkeypatch.setattr(_build_catalogue, "designs", lambda: designs)
    _build_catalogue.main()
    assert json.loads(copy.read_text()) == json.loads(before) | {"new": [[1], [1]]}
