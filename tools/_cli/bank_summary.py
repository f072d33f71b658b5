"""What `banks` and `design` print and draw of a bank."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from subband._media.output import STANDARD_STREAM, atomic_output, check_output
from subband.design._errors import OptionError
from subband.tools._cli.options import Option
from subband.tools._cli.paths import plot_format
from subband.tools._cli.source import DesignInput
from subband.tools._cli.terminal import printable

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree

Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the bank into this PNG, SVG or PDF file.")
]
BankFile = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the bank: .json, .csv, .npy, .npz, .mat or .h.",
    ),
]

_MOST_PRINTED_BANDS = 16


def summarize(bank: Bank | Tree, source: DesignInput) -> dict[str, Any]:
    """The figures, under the names that `--json` gives them."""
    from subband.design._banks.bank import as_tree
    from subband.design._banks.limits import MAX_KLT_BANDS
    from subband.design._theory import properties
    from subband.design._theory.criteria import Subbands, span

    tree, spectrum = as_tree(bank), source.spectrum
    bands = Subbands.of(bank, spectrum)
    figures = {
        "bank": bank.name,
        "channels": len(bands.variances),
        "length": span(tree),
        "decimation": bands.decimation,
        "source": source.description,
        "coding_gain_db": bands.coding_gain_db(),
    }
    if len(set(bands.decimation)) == 1 and tree.bands <= MAX_KLT_BANDS:
        figures["klt_gain_db"] = Subbands.of_klt(spectrum, tree.bands).coding_gain_db()
        figures["pcfb_gain_db"] = Subbands.of_pcfb(spectrum, tree.bands).coding_gain_db()
    return figures | {
        "gain_limit_db": spectrum.gain_limit_db,
        "variances": bands.variances,
        "multiresolution": bands.multiresolution()[1],
        "denoising_error": bands.denoising_error(spectrum.variance),
        "dmt_power": bands.dmt_power(),
        "reconstruction_error_db": properties.decibels(properties.reconstruction_error(bank)),
        "paraunitary": properties.is_paraunitary(bank),
        "symmetry": properties.symmetry(bank),
        "dc_leakage_db": properties.decibels(properties.dc_leakage(bank)),
        "stopband_attenuation_db": properties.stopband_attenuation_db(bank),
    }


def summary_fields(figures: Mapping[str, Any]) -> dict[str, object]:
    """The figures as people read them."""
    others = {"KLT": "klt_gain_db", "ideal PCFB": "pcfb_gain_db", "limit": "gain_limit_db"}
    beside = ", ".join(
        f"{name} {figures[key]:.3f}" for name, key in others.items() if key in figures
    )
    stopband = figures["stopband_attenuation_db"]
    least, most = min(figures["decimation"]), max(figures["decimation"])
    return {
        "Bank": figures["bank"],
        "Size": f"{figures['channels']} channels of {figures['length']} taps"
        if least == most
        else f"{figures['channels']} bands of up to {figures['length']} taps",
        "Decimations": None if least == most else first_few(map(str, figures["decimation"])),
        "Source": figures["source"],
        "Coding gain": f"{figures['coding_gain_db']:.3f} dB ({beside})",
        "Reconstruction error": small_level(figures["reconstruction_error_db"]),
        "Paraunitary": "yes" if figures["paraunitary"] else "no",
        "Symmetry": figures["symmetry"],
        "DC leakage": small_level(figures["dc_leakage_db"]),
        "Stopband attenuation": None if stopband is None else f"{stopband:.1f} dB",
    }


def first_few(values: Iterable[str]) -> str:
    """One value for each band, as far as a line holds them."""
    every = list(values)
    return " ".join(every[:_MOST_PRINTED_BANDS]) + " ..." * (len(every) > _MOST_PRINTED_BANDS)


def small_level(decibels: float) -> str:
    from subband.design._theory.properties import ROUNDING_DB

    return "none" if decibels < ROUNDING_DB else f"{decibels:.1f} dB"


@dataclass(frozen=True)
class Outputs:
    """The bank file and the plot that were asked for. Either both appear or neither."""

    bank_file: Path | None
    plot: Path | None
    force: bool

    def __post_init__(self) -> None:
        if self.plot:
            plot_format(self.plot)
        if self.bank_file and self.bank_file.suffix.lower() == ".tsv":
            raise OptionError(f"A bank is not written as TSV; name it {self.bank_file.stem}.csv.")
        if self.plot and self.bank_file and self.plot.resolve() == self.bank_file.resolve():
            raise OptionError("The bank file and the plot need names of their own.")
        self.protect(())

    @property
    def results(self) -> TextIO:
        """Where the figures go: not into a file that is written to standard output."""
        return sys.stderr if STANDARD_STREAM in (self.bank_file, self.plot) else sys.stdout

    def protect(self, inputs: Sequence[Path]) -> None:
        """Refuse, before the work, to replace an input or an earlier output."""
        for path in filter(None, (self.bank_file, self.plot)):
            check_output(path, force=self.force, inputs=inputs)

    def write(self, bank: Bank | Tree, source: DesignInput, gain_db: float) -> None:
        from subband.design._io.export import bank_bytes

        with ExitStack() as outputs:
            if self.bank_file:
                file = outputs.enter_context(atomic_output(self.bank_file, force=self.force))
                file.write(bank_bytes(bank, self.bank_file))
            if self.plot:
                from subband.design._toolbox.plot import plot_bank

                title = f"{bank.name[:60]}: {gain_db:.2f} dB; source: {source.description[:60]}"
                file = outputs.enter_context(atomic_output(self.plot, force=self.force))
                figure = plot_bank(bank, source.spectrum)
                figure.suptitle(printable(title), parse_math=False, fontweight="bold")
                figure.savefig(file, format=plot_format(self.plot))
