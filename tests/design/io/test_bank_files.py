import io
import json
import warnings

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from subband import SubbandError, SubbandWarning, analyze, synthesize
from subband.design import Bank, Tree, bank_to_json, equivalent_filters, load_bank
from subband.design._io.text import parse_list, parse_sequence

FILTERS = load_bank("lp-4x8").analysis
CDF_9_7 = [np.trim_zeros(np.array(taps)) for taps in pywt.Wavelet("bior4.4").filter_bank]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("banks")

    def read_content(content, name="my bank.csv"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content, default=np.ndarray.tolist)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_bank(str(folder / name))

    return read_content


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def assert_reconstructs(bank, atol=1e-9):
    signal = np.random.default_rng(0).normal(size=101)
    assert_allclose(synthesize(analyze(signal, bank)), signal, atol=atol)


@st.composite
def saved_tables(draw, values):
    """The bytes of a table, as some editor or spreadsheet might save it."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    spell = draw(st.sampled_from([repr, "{:.17E}".format, "{:+.17e}".format]))
    rows = [[spell(float(value)) for value in row] for row in values]
    changes = [("E", "D"), ("-0.", "−0."), *[(".", ",")] * ("," not in separator)]
    for old, new in draw(st.lists(st.sampled_from(changes), unique=True)):
        rows = [[cell.replace(old, new) for cell in row] for row in rows]
    width, margin = len(rows[0]), draw(st.sampled_from([None, "row{}", "{}"]))
    if margin:
        rows = [[margin.format(n), *row] for n, row in enumerate(rows)]
    if draw(st.booleans()):
        rows.insert(0, ["n"] * bool(margin) + [f"h{n}" for n in range(width)])
    if draw(st.booleans()):
        rows = [[*row, "checked"] for row in rows]
    lines = table(rows, separator).splitlines()
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", " ", separator * 3])))
    title = draw(st.sampled_from([[], ["Table 5.2: a four-channel bank"], ["# größe 4, 8"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))


@given(content=saved_tables(FILTERS) | saved_tables(FILTERS.T))
def test_a_table_gives_the_same_bank_however_it_was_saved(content, read):
    bank = read(content)
    assert_array_equal(bank.analysis, FILTERS)
    assert_array_equal(bank.synthesis, FILTERS[:, ::-1])


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,-0.25",
        "0,1,2\n1,.5,-.25",
        "1\n0,5\n-0,25",
        "lag;r\n0;1\n1;0,5\n2;-0,25",
        "r\r\n1\r\n\r\n5D-1\r\n-.25",
    ],
)
def test_lags_may_be_a_row_or_a_column(text):
    assert_array_equal(parse_sequence(text), [1, 0.5, -0.25])


@pytest.mark.parametrize(
    "name", ["haar", "db4", "coif2", "bior2.2", "bior4.4", "bior3.5", "rbio1.3"]
)
def test_analysis_filters_of_any_lengths_are_enough(name, read):
    filters = [np.trim_zeros(np.array(taps)) for taps in pywt.Wavelet(name).filter_bank[:2]]
    bank = read(table([f"h{n}", *taps] for n, taps in enumerate(filters)))
    for ours, theirs in zip(bank.analysis, filters, strict=True):
        assert_array_equal(np.trim_zeros(ours), theirs)
    assert_reconstructs(bank)


def test_short_columns_may_end_in_blank_cells(read):
    low, high = CDF_9_7[:2]
    columns = read(table(zip(low, [*high, "", ""], strict=True)))
    assert_array_equal(columns.analysis, read(table([low, high])).analysis)


@pytest.mark.parametrize("scale", [1, 16, 1 / 256])
def test_filters_may_have_any_scale(scale, read):
    assert_reconstructs(read({"analysis": scale * np.array([[1, 3, 3, 1], [1, 3, -3, -1]])}))
    assert_reconstructs(
        read({"analysis": CDF_9_7[:2], "synthesis": [scale * f for f in CDF_9_7[2:]]})
    )


def test_a_square_table_is_read_the_way_that_has_a_low_pass_filter(read):
    filters = load_bank("dct-4").analysis
    assert_array_equal(read(table(filters)).analysis, filters)
    assert_array_equal(read(table(filters.T)).analysis, filters)


def test_an_ambiguous_square_table_asks_for_names(read, rng):
    filters = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    with pytest.raises(SubbandError, match="ambiguous"):
        read(table(filters))
    assert_array_equal(read("a,b,c,d\n" + table(filters.T)).analysis, filters)


def test_rounded_coefficients_are_accepted_and_their_error_told(read):
    with pytest.warns(SubbandWarning, match=r"error is -\d\d\.\d dB") as caught:
        bank = read(table(load_bank("lp-8x16").analysis.round(3)))
    noise = np.random.default_rng(0).normal(size=100_000)
    measured = 10 * np.log10(np.mean((synthesize(analyze(noise, bank)) - noise) ** 2))
    told = float(str(caught[0].message).split("error is ")[1].split()[0])
    assert told == pytest.approx(measured, abs=0.2)


def test_a_designed_file_that_was_rounded_tells_its_error_too(read):
    filters = FILTERS.round(3)
    with pytest.warns(SubbandWarning, match="reconstruction error"):
        read({"analysis": filters, "synthesis": filters[:, ::-1], "structure": {"method": "klt"}})


def test_rounding_that_only_scales_a_bank_is_undone(read):
    filters = 0.7071 * np.array([[1, 1], [1, -1]])
    fields = {
        "version": 1,
        "decimation": [2, 2],
        "analysis": filters,
        "synthesis": filters[:, ::-1],
    }
    assert_array_equal(read(fields).analysis, filters)
    assert_reconstructs(read(fields))


@pytest.mark.parametrize(
    "name", ["lp-8x16", "pywt:bior4.4", "pywt:db2^3", "lp-4x8//dct-2,1=pywt:db2"]
)
def test_a_file_holds_filters_that_any_program_can_use(name, rng):
    data, signal = json.loads(bank_to_json(load_bank(name))), rng.normal(size=300)
    output = np.zeros(300)
    for forward, back, factor in zip(
        data["analysis"], data["synthesis"], data["decimation"], strict=True
    ):
        band = np.convolve(signal, forward)
        band[np.arange(len(band)) % factor != 0] = 0
        output += np.convolve(band, back)[len(forward) - 1 :][:300]
    assert_allclose(output, signal, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["lp-8x16", "pywt:bior4.4", "pywt:db2^3", "lp-4x8//dct-2,1=pywt:db2"]
)
def test_a_named_bank_comes_back_under_its_name(name, read):
    text = bank_to_json(load_bank(name))
    assert read(text).name == load_bank(name).name
    assert bank_to_json(read(text)) == text


@given(seed=st.integers(0, 2**32), name=st.text(max_size=20))
def test_a_designed_bank_comes_back_bit_for_bit(seed, name, read):
    sides = np.random.default_rng(seed).normal(size=(2, 3, 7))
    structure = {"method": "mmse", "note": name}
    bank = read(bank_to_json(Bank(*sides, name, structure)))
    assert_array_equal([bank.analysis, bank.synthesis], sides)
    assert bank.structure == structure
    assert bank.name.isprintable()


def test_other_filters_cannot_pass_for_a_shipped_bank(read):
    assert read({"name": "lp-8x16", "analysis": FILTERS}).name != "lp-8x16"


def test_unequal_decimations_give_a_tree(read):
    filters = equivalent_filters(load_bank("pywt:db3^3"))
    tree = read({"analysis": filters.analysis, "decimation": filters.decimation})
    assert isinstance(tree, Tree)
    assert tree.depth == 3
    assert_reconstructs(tree)


def test_a_file_may_be_a_node_of_a_tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text(table(FILTERS))
    assert load_bank("mine.csv^2").bands == 7
    assert load_bank("lp-8x16/mine.csv").bands == 11


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
        ("1,1\n1,nan\n", "line 2 has 'nan'"),
        ("1,2,,1\n1,-2,2,-1\n", "blank"),
        ("1,2,1\n", "two or more"),
        ("1,2,7,4,5\n5,1,4,2,9\n", "no FIR filters can undo"),
        ('{"analysis": [[1, 1], [1, -1]],}', "not valid JSON at line 1"),
        ('// mine\n{"analysis": [[1, 1], [1, -1]]}', "not valid JSON at line 1"),
        ("[" * 100_000, "nested too deeply"),
        ({"version": 2, "analysis": FILTERS}, "upgrade"),
        ({"filters": FILTERS}, 'needs "analysis"'),
        ({"analysis": FILTERS, "decimation": [2, 2]}, "each of 4 filters"),
        ({"analysis": FILTERS, "decimation": 2}, "adds up to 2"),
        ({"analysis": FILTERS, "synthesis": FILTERS[::-1]}, "do not undo"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named_with_its_cause(content, message, read):
    with pytest.raises(SubbandError, match=f"my bank.csv: .*{message}"):
        read(content)


def test_filters_that_contradict_their_tree_are_refused(read):
    data = json.loads(bank_to_json(load_bank("dct-2^2")))
    data["analysis"][0][0] += 0.1
    with pytest.raises(SubbandError, match='remove "tree"'):
        read(data)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(SubbandError, match=r"gone\.json: No such file"):
        load_bank(str(tmp_path / "gone.json"))
    with pytest.raises(SubbandError, match=tmp_path.name):
        load_bank(tmp_path)


any_json = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=10,
)


def places(value):
    """Each container of some JSON data, with each of its keys."""
    keys = list(value) if isinstance(value, dict) else range(len(value))[:2]
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def assert_usable_or_refused(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SubbandWarning)
        try:
            bank = read(content)
        except SubbandError as error:
            assert "my bank.csv" in str(error)
        else:
            assert json.loads(bank_to_json(bank))["version"] == 1


@settings(max_examples=300)
@given(data=st.data(), value=any_json)
def test_any_change_to_a_json_file_gives_a_bank_or_a_message(data, value, read):
    tree = load_bank("lp-4x8/dct-2")
    bank = data.draw(st.sampled_from([tree.bank, tree]))
    fields = json.loads(bank_to_json(bank)) | {"structure": {"method": "klt"}}
    container, key = data.draw(st.sampled_from(list(places(fields))))
    container[key] = value
    assert_usable_or_refused(read, fields)


@settings(max_examples=300)
@given(content=st.binary(max_size=40) | st.text('0123456789.,;-eDh"\t \n\n', max_size=60))
def test_any_text_gives_a_bank_or_a_message(content, read):
    assert_usable_or_refused(read, content)


PYWT_NAMES = ["dec_lo", "dec_hi", "rec_lo", "rec_hi"]


def assert_is_wavelet(bank, name):
    assert_allclose([*bank.analysis, *bank.synthesis], pywt.Wavelet(name).filter_bank)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db4", "bior2.2"])
@pytest.mark.parametrize(
    ("names", "order"),
    [
        (PYWT_NAMES, [0, 1, 2, 3]),
        (PYWT_NAMES, [3, 2, 1, 0]),
        (["Lo_D", "Hi_D", "Lo_R", "Hi_R"], [0, 2, 1, 3]),
        (["h0[n]", "h1[n]", "g0[n]", "g1[n]"], [0, 2, 1, 3]),
        (["analysis low", "analysis high", "synthesis low", "synthesis high"], [2, 3, 0, 1]),
        (None, [0, 1, 2, 3]),
    ],
)
def test_four_filters_are_both_sides_of_two_channels(wavelet, names, order, read):
    filters = pywt.Wavelet(wavelet).filter_bank
    rows = [([names[n]] if names else []) + filters[n] for n in order]
    assert_is_wavelet(read(table(rows)), wavelet)
    assert_is_wavelet(read(table(zip(*rows, strict=True))), wavelet)
    fields = {row[0]: row[1:] for row in rows} if names else rows
    assert_is_wavelet(read(fields), wavelet)


def test_a_table_may_hold_both_sides_of_more_channels(read):
    bank = load_bank("photo-4x24")
    assert_array_equal(read(table([*bank.analysis, *bank.synthesis])).synthesis, bank.synthesis)


def test_named_synthesis_filters_that_do_not_fit_are_refused(read):
    filters = [*pywt.Wavelet("db4").filter_bank[:2], *pywt.Wavelet("sym4").filter_bank[2:]]
    with pytest.raises(SubbandError, match="do not undo"):
        read(table([PYWT_NAMES, *zip(*filters, strict=True)]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lag,r\n0,\n1,0.9\n2,0.75", "line 2, column 2 is blank, and lag 0"),
        ("0;\n1;0,9\n2;0,75", "line 1, column 2 is blank, and lag 0"),
        ("lag,r\n0,1\n1,\n2,0.75", "line 3, column 2 is blank, and lag 1"),
        ("r0,\nr1,0.9\nr2,0.75", "line 1, column 2 is blank, and lag 0"),
        ("r0,1\nr1,\nr2,0.75", "line 2, column 2 is blank, and lag 1"),
        ("0,1,2\n,0.9,0.75", "line 2, column 1 is blank, and lag 0"),
        ("r0,r1,r2\n,0.9,0.75", "line 2, column 1 is blank, and lag 0"),
        ("r0,r1,r2\n1,,0.75", "line 2, column 2 is blank, and lag 1"),
        ("1,,0.75", "line 1, column 2 is blank, and lag 1"),
        ('r\n""\n0.9\n0.75', "line 2, column 1 is blank, and lag 0"),
        ("lag,r\n0,NA\n1,0.9\n2,0.75", "line 2 has 'NA'"),
        ("lag,r\n0,-\n1,0.9\n2,0.75", "line 2 has '-'"),
        ("lag,r\n1,0.9\n2,0.75\n3,0.6", "line 2, column 1 is lag 1"),
    ],
)
def test_a_missing_lag_is_named(text, message):
    with pytest.raises(SubbandError, match=message):
        parse_sequence(text)


def test_a_typed_list_must_have_its_first_number():
    with pytest.raises(SubbandError, match="number 1 of the list is missing"):
        parse_list(",0.9,0.75")


@pytest.mark.parametrize("version", ["1", 1.0, "1.0", "v1", " 1 ", None])
def test_numbers_may_be_written_as_text(version, read):
    bank = read({"version": version, "decimation": "2", "analysis": [["1", 1], ["1.0", "-1e0"]]})
    assert_array_equal(bank.analysis, [[1, 1], [1, -1]])


@pytest.mark.parametrize(
    ("version", "advice"), [("2", "upgrade"), ("draft", "write 1"), (0, "write 1")]
)
def test_only_a_later_version_asks_for_an_upgrade(version, advice, read):
    with pytest.raises(SubbandError, match=advice):
        read({"version": version, "analysis": FILTERS})


def saved(save, *arguments, **arrays):
    file = io.BytesIO()
    save(file, *arguments, **arrays)
    return file.getvalue()


def test_filters_may_come_from_numpy_or_matlab(read):
    both = {"analysis": FILTERS.T, "synthesis": FILTERS.T[::-1], "channels": 4}
    for content in (
        saved(np.save, FILTERS),
        saved(np.save, FILTERS.T),
        saved(np.savez_compressed, **both),
        saved(savemat, both),
        saved(savemat, {"H": FILTERS, "w": np.arange(9.0), "note": "mine"}),
        saved(savemat, {"bank": both}, do_compression=True),
    ):
        assert_array_equal(read(content).analysis, FILTERS)
    filters = pywt.Wavelet("bior4.4").filter_bank
    by_name = dict(sorted(zip(["LoD", "HiD", "LoR", "HiR"], filters, strict=True)))
    assert_is_wavelet(read(saved(savemat, by_name)), "bior4.4")
    assert_is_wavelet(read(saved(np.save, filters)), "bior4.4")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, FILTERS)[:-9], "cannot be read"),
        (saved(np.save, np.array([print, 1], object)), "cannot be read"),
        (saved(np.save, FILTERS[0]), r"holds \(8,\)"),
        (saved(np.save, 1j * FILTERS), "real and finite"),
        (saved(savemat, {"a": FILTERS, "b": FILTERS}), r"holds a \(4, 8\), b"),
        (saved(savemat, {"a": FILTERS})[:-9], "cannot be read"),
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "-v7"),
    ],
    ids=range(7),
)
def test_an_array_file_without_a_bank_says_why(content, message, read):
    with pytest.raises(SubbandError, match=message):
        read(content)


@pytest.mark.parametrize("other", [{"decimation": 2}, {"decimation": [2, 2]}, {"precision": 16}])
def test_other_fields_beside_named_filters_are_no_filters(other, read):
    fields = dict(zip(PYWT_NAMES, pywt.Wavelet("db2").filter_bank, strict=True)) | other
    for content in (fields, saved(np.savez, **fields), saved(savemat, fields)):
        assert_is_wavelet(read(content), "db2")
