"""`hil optimize`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import output
from hil.cli import setup_options as options
from hil.cli.options import DEFAULT_STORE, JsonOption, SeedOption, StoreOption
from hil.cli.setup_options import Text, link_option, search_option
from models.errors import InputError
from models.files.formatting import polar, watts

if TYPE_CHECKING:
    from hil.optimize.optimum import Optimum
    from models.antenna import Antenna
    from models.link import Link

_NOT_SETTINGS = "channel", "bench", "run", "seed", "store", "as_json"


def command(
    context: typer.Context,
    channel: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="H_C, N N_eff x M N_eff, as .npy, .npz, .mat or CSV."),
    ] = None,
    tx: options.Tx = None,
    rx: options.Rx = None,
    antenna: options.AntennaFile = None,
    environment: options.Environment = None,
    fixed_tx: Annotated[Text, link_option("LIST", 'Ordinary antennas: "0,2" or "all".')] = None,
    fixed_rx: Annotated[Text, link_option("LIST", "The same at the receiver.")] = None,
    switch_on: options.SwitchOn = None,
    switch_off: options.SwitchOff = None,
    pattern: options.Pattern = None,
    combining: options.Combining = None,
    phase_bits: options.PhaseBits = None,
    rectifier: options.Rectifier = None,
    taylor_order: Annotated[Text, link_option("ORDER", "Even; 4 if absent.")] = None,
    load: Annotated[Text, link_option("R", "Each rectifier's load; 5 kohm if absent.")] = None,
    power_dbm: options.PowerDbm = None,
    bench: Annotated[Text, link_option("FILE", "Take the link and its loads from a bench.")] = None,
    run: Annotated[Text, link_option("ID", 'Take link and channel from a run, or "last".')] = None,
    coding: Annotated[
        Text,
        search_option(
            "WORD", "binary (default: the link's own loads), continuous, codebook or fixed."
        ),
    ] = None,
    beamforming: Annotated[
        Text, search_option("WORD", "optimal (default) or svd, under DC combining.")
    ] = None,
    method: options.Method = None,
    effort: options.Effort = None,
    block_size: Annotated[Text, search_option("J", "SEBO's block; 10 if absent.")] = None,
    rounds: Annotated[Text, search_option("W", "SEBO's rounds; 20 if absent.")] = None,
    starts: Annotated[Text, search_option("N", "Algorithm 2's starts; 10 if absent.")] = None,
    min_reactance: Annotated[Text, search_option("X", "The varactors' lower limit.")] = None,
    max_reactance: Annotated[Text, search_option("X", "The varactors' upper limit.")] = None,
    varactor_loss: Annotated[Text, search_option("R", "Their series resistance.")] = None,
    codebook: Annotated[Text, search_option("FILE", "The bundled codebook if absent.")] = None,
    codebook_size: Annotated[Text, search_option("D", "Use its first D coders only.")] = None,
    coder: Annotated[
        Text, search_option("BITS", "The fixed coder; best mean gain if absent.")
    ] = None,
    seed: SeedOption = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Find the coders and weights that give the most DC power on a known channel."""
    from hil.optimize.optimum import optimize_checked, read_setup
    from hil.studies.one_channel import coders_for

    settings = options.given(context, *_NOT_SETTINGS)
    if channel is None and run is None:
        raise InputError("name the channel, with --channel FILE or --run ID")
    source: Any = channel
    with options.naming_options(settings):
        setup = read_setup(settings)
        if bench is None and run is None:
            link = setup.link()
            coders = setup.given_coders(link)
        else:
            link, antennas, estimate = _known_link(bench, run, store, channel is not None)
            coders = coders_for(link, antennas, setup, settings, "bench" if bench else "run")
            source = estimate if channel is None else channel
            if source is None:
                raise InputError(f"run {run} has no estimate of the channel: give --channel")
    with output.progress_bar() as bar:
        bar.add_task("Searching", total=None)
        optimum = optimize_checked(link, source, setup, coders, seed or 0)
    if as_json:
        output.print_json(_as_json(optimum))
    else:
        output.print_fields(_fields(optimum))


def _known_link(
    bench: str | None, run: str | None, store: Path, own_channel: bool
) -> tuple["Link", tuple["Antenna", ...], object]:
    """The calibrated link of a bench or a run, its pixel antennas, and the run's channel.

    For the user's `own_channel`, the link has only the basis patterns of the antenna files.
    """
    from hil.runs.arrays import final_link, whole_channel
    from hil.runs.store import Store
    from hil.runs.stored_model import file_mode_counts, stored_antennas
    from hil.studies.one_channel import bench_link
    from models.mode_counts import narrowed

    if bench is not None and run is not None:
        raise InputError("give --bench or --run, not both")
    if bench is not None:
        return *bench_link(bench), None
    with Store(store) as opened:
        record = opened.find(run or "")
        link, antennas = final_link(opened, record), tuple(stored_antennas(opened, record).values())
        if own_channel:
            return narrowed(link, file_mode_counts(record.header, link)), antennas, None
        return link, antennas, whole_channel(opened, record)


def _as_json(optimum: "Optimum") -> dict[str, object]:
    from hil.runs.result import LOAD_KEYS

    setting = optimum.setting
    result = {
        "p_dc_w": optimum.p_dc_w,
        "bound_p_dc_w": optimum.bound_p_dc_w,
        "gap_db": optimum.gap_db,
        "rf_power_w": optimum.rf_power_w,
        "tx_coders": setting.tx_coders,
        "rx_coders": setting.rx_coders,
        **{key: getattr(optimum, key) for key in LOAD_KEYS},
        "tx_weights": setting.tx_weights,
        "rx_weights": setting.rx_weights,
    }
    return {key: value for key, value in result.items() if value != ()}


def _fields(optimum: "Optimum") -> list[tuple[str, object]]:
    setting = optimum.setting
    fields: list[tuple[str, object]] = [
        ("DC power", watts(optimum.p_dc_w)),
        ("Upper bound", f"{watts(optimum.bound_p_dc_w)}, {optimum.gap_db:z.2f} dB higher"),
        ("RF power", ", ".join(map(watts, optimum.rf_power_w))),
    ]
    for end, coders, biases_v, reactances, weights in (
        (
            "Transmit",
            setting.tx_coders,
            optimum.tx_biases_v,
            optimum.tx_reactances,
            setting.tx_weights,
        ),
        (
            "Receive",
            setting.rx_coders,
            optimum.rx_biases_v,
            optimum.rx_reactances,
            setting.rx_weights,
        ),
    ):
        loads = [" ".join(f"{x:.4g}" for x in ohm) + " ohm" * bool(ohm) for ohm in reactances]
        for k, text in enumerate(coders or loads):
            if coders and loads and loads[k]:
                volts = " ".join(f"{bias_v:g}" for bias_v in biases_v[k])
                fields += [(f"{end} {k}", f"{volts} V"), ("  reactances", loads[k])]
            else:
                fields.append((f"{end} {k}", text or "fixed"))
        if weights:
            fields.append((f"{end} weights", ", ".join(map(polar, weights))))
    return fields
