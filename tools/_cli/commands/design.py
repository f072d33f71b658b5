"""`subband design`."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from subband.design._errors import OptionError, collected_warnings
from subband.tools._cli.bank_summary import (
    BankFile,
    Outputs,
    Plot,
    first_few,
    summarize,
    summary_fields,
)
from subband.tools._cli.options import Argument, Force, Json, Option, Quiet, Threads
from subband.tools._cli.source import (
    Ar,
    Ar1,
    Autocorrelation,
    Data,
    MorePaths,
    chosen_source,
    data_paths,
    existing_file,
)
from subband.tools._cli.terminal import print_fields, print_json, progress_bar

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree
    from subband.design._theory.spectrum import Spectrum

_PROGRESS_STEPS = 1000

# The figures of single methods: their names in a bank's structure, and how they are printed.
_METHOD_FIGURES = {
    "shape": ("Tree", "{}"),
    "pyramid_gain_db": ("Gain of five levels", "{:.3f} dB"),
    "offsets": ("Offsets", "{}"),
    "stride": ("Best stride", "{}"),
    "stride_gain_db": ("Gain at that stride", "{:.3f} dB"),
    "mean_error": ("Mean squared error", "{:.4f}"),
    "peak_error": ("Peak squared error", "{:.4f}"),
    "local_minimum": ("Hessian test passed", "{}"),
    "distortion_db": ("Distortion, ideal filters", "{:.2f} dB"),
    "fir_distortion_db": ("Distortion, these filters", "{:.2f} dB"),
    "half_whitening_distortion_db": ("With half-whitening", "{:.2f} dB"),
    "pcfb_distortion_db": ("With no such filters", "{:.2f} dB"),
}
_SAVING_FIGURES = (
    "stock",
    "saving_percent",
    "saving_spread",
    "saving_by",
    "held_out_whole",
    "measured_files",
)


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


def design(
    method: Annotated[
        str,
        Argument(
            metavar="METHOD",
            help="linear-phase, mirror-image, greedy, givens, givens-minimax, compaction, klt, "
            "generalized-polyphase, tree, mmse or cosine-modulated.",
        ),
    ],
    more: MorePaths = None,
    ar1: Ar1 = None,
    ar: Ar = None,
    autocorrelation: Autocorrelation = None,
    data: Data = None,
    output: BankFile = None,
    plot: Plot = None,
    channels: Annotated[int | None, _option("M", "Channels.")] = None,
    length: Annotated[
        int | None, _option("L", "Taps of each filter, or of the longer of two.")
    ] = None,
    rate: Annotated[
        float | None, _option("R", "Bits a sample to allocate, or to design for.  [default: 2]")
    ] = None,
    seed: Annotated[int | None, _option("N", "Seed of the random starts.  [default: 0]")] = None,
    starts: Annotated[int | None, _option("N", "Starts to try.")] = None,
    iterations: Annotated[int | None, _option("N", "Most iterations of a descent.")] = None,
    form: Annotated[
        str | None, _option("NAME", "linear-phase: complete, mirror or interleaved.")
    ] = None,
    stopband_weight: Annotated[
        float | None, _option("W", "Aim at coding gain (0, the default), stopbands (1) or a mix.")
    ] = None,
    dc_leakage: Annotated[
        bool | None,
        Option(
            "--dc-leakage/--no-dc-leakage",
            help="Let DC into other bands than the lowest. Images want none.",
            show_default=False,
        ),
    ] = None,
    algorithm: Annotated[str | None, _option("NAME", "greedy: fast or general.")] = None,
    no_phase_feedback: Annotated[
        bool, Option("--no-phase-feedback", help="greedy, givens: keep the ideal linear phase.")
    ] = False,
    weighted: Annotated[
        bool, Option("--weighted", help="greedy, givens: weigh the error by the source's power.")
    ] = False,
    base: Annotated[
        str | None, _option("BANK", "tree: the bank or tree to prune. mmse: the bank to filter.")
    ] = None,
    depth: Annotated[int | None, _option("N", "tree: most levels.")] = None,
    min_gain: Annotated[
        float | None, _option("DB", "tree: what a split must gain.  [default: 0.005]")
    ] = None,
    stride: Annotated[int | None, _option("J", "generalized-polyphase: this stride.")] = None,
    max_offset: Annotated[int | None, _option("N", "generalized-polyphase: the reach.")] = None,
    gamma: Annotated[
        float | None, _option("G", "mmse: the quantizers' noise factor.  [default: 2.71]")
    ] = None,
    objective: Annotated[
        str | None,
        _option("NAME", "gain (the default), or rate: the bits spent on --data at --rate."),
    ] = None,
    biorthogonal: Annotated[
        bool, Option("--biorthogonal", help="linear-phase, tree: give up orthonormality.")
    ] = False,
    moments: Annotated[
        int | None,
        _option("K", "linear-phase, mirror-image, tree: vanishing moments.  [default: 1]"),
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
    force: Force = False,
    threads: Threads = None,
) -> None:
    """Design a filter bank for a source.

    Give one source: --ar1, --ar, --autocorrelation or --data. The bank file codes with --bank.
    """
    from subband.design._methods.registry import check_method, design_bank

    check_method(method)
    if method == "tree" and output and output.suffix.lower() == ".npy":
        raise OptionError(f"One matrix cannot hold a tree; name the file {output.stem}.npz.")
    outputs = Outputs(output, plot, force)
    source = chosen_source(ar1, ar, autocorrelation, data_paths(data, more), quiet=quiet)
    outputs.protect([*source.files, *existing_file(base or "")])
    started = time.perf_counter()
    with progress_bar(f"Designing ({method})", quiet=quiet) as advance:
        bank = design_bank(
            method,
            source.spectrum,
            channels=channels,
            length=length,
            rate=rate,
            seed=seed,
            starts=starts,
            iterations=iterations,
            form=form,
            stopband_weight=stopband_weight,
            dc_leakage=dc_leakage,
            algorithm=algorithm,
            phase_feedback=False if no_phase_feedback else None,
            weighted=weighted or None,
            base=base,
            depth=depth,
            min_gain=min_gain,
            stride=stride,
            max_offset=max_offset,
            gamma=gamma,
            objective=objective,
            biorthogonal=biorthogonal or None,
            data=source.signals if objective == "rate" else None,
            medium=source.medium if objective == "rate" else None,
            moments=moments,
            measure=_coded_savings if objective == "rate" else None,
            progress=lambda share: advance(round(share * _PROGRESS_STEPS), _PROGRESS_STEPS),
        )
    seconds = time.perf_counter() - started
    figures = summarize(bank, source) | _method_figures(bank, source.spectrum, rate)
    if "held_out" in bank.structure:
        figures["held_out"] = [source.files[n] for n in bank.structure["held_out"]]
    outputs.write(bank, source, figures["coding_gain_db"])
    if json:
        print_json(figures | {"method": method, "seconds": seconds}, outputs.results)
    elif not quiet:
        written = {"Written to": output or "nowhere; add -o BANK.json to keep it"}
        print_fields(summary_fields(figures) | _method_fields(figures) | written, outputs.results)


def _coded_savings(*arguments: Any) -> list[float]:
    from subband.corpus._measure.saving import coded_savings

    with collected_warnings():  # They are about streams that nobody keeps.
        return coded_savings(*arguments)


def _method_figures(bank: Bank | Tree, source: Spectrum, rate: float | None) -> dict[str, Any]:
    from subband.design._theory.allocation import allocate_bits
    from subband.design._theory.criteria import Subbands

    kept = (*_METHOD_FIGURES, "rates", *_SAVING_FIGURES)
    figures = {name: bank.structure[name] for name in kept if name in bank.structure}
    if rate and "rates" not in figures:
        bands = Subbands.of(bank, source)
        weights = bands.synthesis_energy
        figures["rates"] = allocate_bits(bands.variances, rate, bands.decimation, weights).tolist()
    return figures


def _method_fields(figures: Mapping[str, Any]) -> dict[str, object]:
    fields: dict[str, object] = {
        label: template.format(figures[name])
        for name, (label, template) in _METHOD_FIGURES.items()
        if figures.get(name) is not None
    }
    if "stock" in figures:
        fields |= _saving_fields(figures)
    if rates := figures.get("rates"):
        fields["Bits of each band"] = first_few(f"{bits:.2f}" for bits in rates)
    return fields


def _saving_fields(figures: Mapping[str, Any]) -> dict[str, object]:
    if (saving := figures["saving_percent"]) is None:
        return {"Saves": "unknown, as the data that was held out cannot be coded at this rate"}
    stock, count = figures["stock"], figures["measured_files"]
    files = f"{count} file{'s' * (count > 1)}"
    return {
        "Saves": f"{saving:.1f}% of the bits against {stock}"
        if saving >= 0.05
        else f"nothing: it takes {abs(saving):.1f}% more bits than {stock}",
        "Spread": "{:.1f}% to {:.1f}%, by file and rate".format(*figures["saving_spread"]),
        "Measured": f"with the real coder and the bank carried, on {files} that were held out"
        if figures["held_out_whole"]
        else f"with the real coder, on the last quarter of {files}; other files will save less",
    }
