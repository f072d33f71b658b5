"""`subband banks`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from subband.design._errors import OptionError
from subband.tools._cli.bank_summary import (
    BankFile,
    Outputs,
    Plot,
    small_level,
    summarize,
    summary_fields,
)
from subband.tools._cli.options import Argument, Force, Json, Option, Quiet, Threads
from subband.tools._cli.source import (
    Ar,
    Ar1,
    Autocorrelation,
    Data,
    DesignInput,
    MorePaths,
    chosen_source,
    data_paths,
    default_source,
    existing_file,
)
from subband.tools._cli.terminal import note, print_fields, print_json, print_table


def banks(
    bank: Annotated[
        str | None,
        Argument(metavar="BANK", help="A catalogue name, pywt:NAME, a file of filters, or a tree."),
    ] = None,
    more: MorePaths = None,
    ar1: Ar1 = None,
    ar: Ar = None,
    autocorrelation: Autocorrelation = None,
    data: Data = None,
    plot: Plot = None,
    output: BankFile = None,
    bits: Annotated[
        int | None, Option(metavar="N", help="Round the parameters of its lattice to N bits.")
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
    force: Force = False,
    threads: Threads = None,
) -> None:
    """List the catalogue, or describe and draw one bank.

    With no source given, a designed bank is measured on its own, and any other on AR(1) at 0.95.
    """
    from subband.design._io.load import load_bank

    if bank and data and _is_data(Path(bank)):
        more, bank = [Path(bank), *(more or ())], None
    if bank is None and (plot or output or bits is not None):
        raise OptionError("Name the bank to draw, round or write, such as lp-8x16.")
    outputs, paths = Outputs(output, plot, force), data_paths(data, more)
    loaded = None if bank is None else load_bank(bank)
    if loaded and bits is not None:
        from subband.design._toolbox.rounding import quantize_bank

        loaded = quantize_bank(loaded, bits)
    if paths or (ar1, ar, autocorrelation) != (None, None, None):
        source = chosen_source(ar1, ar, autocorrelation, paths, quiet=quiet)
    else:
        source = default_source(loaded.structure if loaded else {})
    if bank is None or loaded is None:
        _list_catalogue(source, json=json, quiet=quiet)
        return
    outputs.protect([*source.files, *existing_file(bank)])
    figures = summarize(loaded, source)
    outputs.write(loaded, source, figures["coding_gain_db"])
    if json:
        print_json(figures, outputs.results)
    elif not (quiet and (plot or output)):
        print_fields(summary_fields(figures), outputs.results)


def _is_data(path: Path) -> bool:
    """Whether what stands in the place of a bank is the second path of `--data A B`."""
    from subband._media.reading import medium_of

    return bool(existing_file(str(path))) and (path.is_dir() or medium_of(path) is not None)


def _list_catalogue(source: DesignInput, *, json: bool, quiet: bool) -> None:
    from subband.design._io.load import catalogue, catalogue_bank

    rows = [summarize(catalogue_bank(name), source) for name in catalogue()]
    if json:
        print_json(rows)
        return
    print_table(
        ("Bank", "Channels", "Taps", "Coding gain", "Ideal PCFB", "DC leakage", "Paraunitary"),
        [
            (
                row["bank"],
                row["channels"],
                row["length"],
                f"{row['coding_gain_db']:.3f} dB",
                f"{row['pcfb_gain_db']:.3f} dB",
                small_level(row["dc_leakage_db"]),
                "yes" if row["paraunitary"] else "no",
            )
            for row in rows
        ],
    )
    if not quiet:
        note(f"Source: {source.description}.")
        note("--bank also takes pywt:NAME, a file of filters, and trees such as lp-8x16/lp-4x8.")
