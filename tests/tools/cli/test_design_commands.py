"""`subband design` and `subband banks`."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy.signal import find_peaks, lfilter

from subband.design import catalogue, load_bank

KLT = ("design", "klt", "--ar1", "0.95")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def figures(result):
    return json.loads(result.out, parse_constant=pytest.fail)


def test_a_design_is_written_and_described_on_its_own_source(run):
    designed = run(
        "design", "compaction", "--ar", "1,-1.2,0.5", "--length", "8", "-o", "b.json", "--json"
    )
    assert load_bank("b.json").analysis.shape == (4, 8)
    gain = figures(designed)["coding_gain_db"]
    assert figures(run("banks", "b.json", "--json"))["coding_gain_db"] == pytest.approx(gain)
    assert figures(run("banks", "b.json", "--ar1", "0", "--json"))[
        "coding_gain_db"
    ] == pytest.approx(0)


def test_mmse_prints_the_papers_figures(run):
    printed = figures(
        run("design", "mmse", "--ar1", "0.8", "--rate", "2.91", "--length", "63", "--json")
    )
    assert printed["distortion_db"] == pytest.approx(-17.22, abs=0.005)
    assert printed["distortion_db"] < printed["fir_distortion_db"] < -16.61
    assert printed["rates"] == pytest.approx([3.826, 1.994], abs=1e-3)


def test_a_rate_adds_the_bits_of_each_band(run):
    printed = figures(
        run("design", "tree", "--ar1", "0.9", "--base", "dct-2", "--rate", "3", "--json")
    )
    assert np.sum(np.divide(printed["rates"], printed["decimation"])) == pytest.approx(3)
    assert load_bank(printed["shape"]).bands == printed["channels"]


def test_every_way_to_give_a_source_agrees(run, folder):
    (folder / "lags.csv").write_bytes("Lag;r\r\n0;2\r\n1;1,9\r\n".encode("utf-16"))
    for source in (
        ("--ar1", "0.95"),
        ("--ar", "1,-0.95"),
        ("--autocorrelation", "1,0.95"),
        ("--autocorrelation", "lags.csv"),
    ):
        gain = figures(run("design", "klt", *source, "--json"))["coding_gain_db"]
        assert gain == pytest.approx(8.8462, abs=1e-4)


def test_images_and_sounds_are_sources(run, folder, rng):
    (folder / "photos").mkdir()
    for name in ("a.png", "b.png"):
        field = lfilter([1], [1, -0.8], lfilter([1], [1, -0.8], rng.normal(size=(400, 400))).T)
        Image.fromarray((128 + 8 * field).astype(np.uint8)).save(folder / "photos" / name)
    soundfile.write("s.wav", lfilter([0.05], [1, -0.8], rng.normal(size=100_000)), 8000)
    expected = -5 * np.log10(1 - 0.8**2)
    for paths in (["photos"], ["photos/a.png", "photos/b.png"], ["s.wav"]):
        designed = figures(run("design", "klt", "--channels", "2", "--data", *paths, "--json"))
        listed = {row["bank"]: row for row in figures(run("banks", "--data", *paths, "--json"))}
        assert designed["coding_gain_db"] == pytest.approx(expected, abs=0.1)
        assert listed["dct-2"]["coding_gain_db"] == pytest.approx(designed["coding_gain_db"])

    assert "one kind" in run("design", "klt", "--data", "photos", "s.wav", status=1).err
    np.save("v.npy", rng.normal(size=(8, 8, 8)))
    assert "images and arrays" in run("design", "klt", "--data", "photos", "v.npy", status=1).err
    (folder / "photos/b.png").write_bytes((folder / "photos/a.png").read_bytes()[:999])
    assert "Left out b.png" in run("design", "klt", "--data", "photos").err
    assert "b.png" in run("design", "klt", "--data", "photos/a.png", "photos/b.png", status=1).err


def test_the_catalogue_is_listed(run):
    assert [line.split()[0] for line in run("banks").out.splitlines()[2:]] == list(catalogue())


def test_a_banks_properties_are_printed(run, folder):
    fields = dict(line.split("  ", 1) for line in run("banks", "lp-8x16").out.splitlines())
    assert fields["Coding gain"].split()[0] == "9.268"
    assert fields["Symmetry"].strip() == "linear phase"
    assert fields["Reconstruction error"].strip() == fields["DC leakage"].strip() == "none"

    (folder / "turned.csv").write_text("h0,0.8,0.6\nh1,-0.6,0.8\n")
    turned = figures(run("banks", "turned.csv", "--json"))
    assert turned["dc_leakage_db"] == pytest.approx(10 * np.log10(0.2**2 / 2))
    assert turned["symmetry"] == "mirror image"
    responses = abs(np.fft.fft(load_bank("dct-8").analysis, 4096))
    peaks = [
        np.unique(gains[find_peaks(np.tile(gains, 2))[0] % 4096].round(9)) for gains in responses
    ]
    drop = 20 * np.log10(min(heights[-1] / heights[-2] for heights in peaks))
    dct = figures(run("banks", "dct-8", "--json"))
    assert dct["stopband_attenuation_db"] == pytest.approx(drop, abs=0.1)
    haar = figures(run("banks", "pywt:haar", "--json"))
    assert haar["stopband_attenuation_db"] == pytest.approx(
        -20 * np.log10(np.cos(3 * np.pi / 8)), abs=0.3
    )


def test_a_plot_has_its_four_panels(run, folder):
    run(
        "design",
        "linear-phase",
        "--ar1",
        "0.9",
        "--channels",
        "4",
        "--length",
        "8",
        "--plot",
        "p.svg",
    )
    drawing = (folder / "p.svg").read_text()
    for title in (
        "Frequency responses",
        "ideal PCFB",
        "Analysis filters",
        "wavelets",
        "Convergence",
    ):
        assert title in drawing
    run("banks", "pywt:bior4.4^3", "--plot", "p.png")
    assert np.asarray(Image.open("p.png").convert("L")).std() > 20


def test_a_files_text_stays_text(run, folder):
    name = "$\\nosuch$ <script>--></script>\x1b[2J"
    structure = {"autocorrelation": {"a": 1}, "convergence": {"steps": [[1]], "values": "x"}}
    fields = {"name": name, "analysis": [[1, 1], [1, -1]], "structure": structure}
    (folder / "b.json").write_text(json.dumps(fields))
    assert "\x1b" not in run("banks", "b.json", "--plot", "p.svg").out
    assert not [node for node in ElementTree.parse("p.svg").iter() if node.tag.endswith("script")]


def test_a_bank_file_can_go_to_standard_output(run):
    result = run(*KLT, "-o", "-")
    assert len(figures(result)["analysis"]) == 8
    assert "Coding gain" in result.err


def test_an_output_is_replaced_only_by_force_and_an_input_never(run, folder):
    (folder / "b.json").write_text("1,0.5")
    assert "--force" in run(*KLT, "-o", "b.json", status=1).err
    run("design", "klt", "--autocorrelation", "b.json", "-o", "b.json", "--force", status=1)
    assert (folder / "b.json").read_text() == "1,0.5"
    assert not run(*KLT, "-o", "b.json", "--force", "--quiet").out
    assert load_bank("b.json").channels == 8


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("klt", 2, "Give one source"),
        ("klt --ar1 0.5 --ar 1,0.5", 2, "Give one source"),
        ("klt --ar1 1.2", 1, "unstable"),
        ("klt --ar 1,-2", 1, "radius 2"),
        ("klt --autocorrelation 1,0.9,0.1", 1, "not positive definite"),
        ("klt --autocorrelation gone.csv", 1, "no such file"),
        ("klt --data gone.png", 1, "gone.png"),
        ("klt photo.png", 2, "put --data before"),
        ("klt --ar1 0.5 --plot p.doc", 2, ".png"),
        ("klt --ar1 0.5 --plot gone/p.png", 1, "gone"),
        ("linear-phase --ar1 0.5 --length 20", 2, "use 16 or 24"),
        ("remez --ar1 0.5", 2, "use one of"),
    ],
)
def test_bad_input_gets_one_sentence_and_leaves_no_file(arguments, status, message, run, folder):
    result = run("design", *arguments.split(), "-o", "b.json", status=status)
    assert message in result.err
    assert len(result.err.splitlines()) == 1
    assert not list(folder.iterdir())
