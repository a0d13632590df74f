"""`hil study`."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import output
from hil.cli import setup_options as options
from hil.cli.options import DEFAULT_STORE, JsonOption, SeedOption, StoreOption
from models.errors import InputError
from models.files.formatting import watts


def command(
    study: Annotated[
        str | None,
        typer.Argument(metavar="[STUDY]", help="A study file (TOML), or a shipped study's name."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A rough look, in seconds.")] = False,
    channels: Annotated[
        int | None, typer.Option(metavar="N", help="Channels a point, in place of the file's.")
    ] = None,
    seed: SeedOption = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Replace a key, as in `--set rx=[1,2]`."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="For the results; in the store if absent."
        ),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Compute stored answers again.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Sweep links over random channels, or list the shipped studies. Run it again to resume."""
    from hil.studies.running import run_study

    if study is None:
        return _list_shipped(as_json)
    typed = {
        key: value for key, value in (("channels", channels), ("seed", seed)) if value is not None
    }
    with options.naming_options(typed), options.study_progress(Path(study).stem) as show:
        result = run_study(
            study,
            quick=quick,
            overrides=dict(map(_change, changes or ())) | typed,
            output=folder,
            store=store,
            fresh=fresh,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
        )
    if as_json:
        return output.print_json(vars(result))
    print_rows(result.rows)
    for path in result.files:
        output.say(f"Wrote {path}")
    return None


def print_rows(rows: Sequence[Mapping[str, Any]], *, shares: bool = False) -> None:
    """A study's table, without the settings that are the same in every row that has them."""
    if not rows:
        return
    settings = list(rows[0])[: list(rows[0]).index("channels") + 1]
    keys = [key for key in settings if len({row[key] for row in rows} - {None}) > 1]
    if "variant" in keys:
        keys = [key for key in keys if not _told_by_variant(key, rows)]
    gains = any(row["gain_db"] is not None for row in rows)
    header = [
        *keys,
        "DC power",
        "95 % interval",
        "to bound",
        *["share" if shares else "gain"] * gains,
    ]
    output.print_table(
        header,
        (
            [
                *("" if row[key] is None else row[key] for key in keys),
                watts(row["p_dc_w"]),
                f"{watts(row['p_dc_low_w'])} to {watts(row['p_dc_high_w'])}",
                f"{row['gap_db']:z.1f} dB",
                *[_gain(row, shares)] * gains,
            ]
            for row in rows
        ),
    )


def _told_by_variant(key: str, rows: Sequence[Mapping[str, Any]]) -> bool:
    """A variant's label stands for its coding, codebook or loads, unless it has several."""
    pairs = {(row["variant"], row[key]) for row in rows if row[key] is not None}
    return key in ("coding", "design", "codebook", "switches", "varactors") and len(pairs) == len(
        dict(pairs)
    )


def _gain(row: Mapping[str, Any], shares: bool) -> str:
    gain_db, high_db = row["gain_db"], row["gain_high_db"]
    if gain_db is None or gain_db == high_db == 0:
        return ""
    if shares:
        value, low, high = (100 * 10 ** (db / 10) for db in (gain_db, row["gain_low_db"], high_db))
        return f"{value:.1f} % ({low:.1f} to {high:.1f})"
    return f"{gain_db:+z.1f} dB +/- {high_db - gain_db:.1f}"


def _change(text: str) -> tuple[str, object]:
    """The value is TOML, or else words and quantities that need no quotes, as in [dc,rf]."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, as in --set pattern=realized, not {text!r}")
    label, dot, name = key.rpartition(".")
    key = label + dot + name.replace("-", "_")
    try:
        if name != "coder":  # Its digits are no number.
            return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        pass
    if value.startswith("[") and value.endswith("]"):
        return key, [entry.strip(" \"'") for entry in value[1:-1].split(",")]
    return key, value.strip("\"'")


def _list_shipped(as_json: bool) -> None:
    from hil.studies.study import SHIPPED, shipped_studies

    studies = shipped_studies()
    if as_json:
        return output.print_json({"studies": studies, "folder": SHIPPED})
    output.print_table(("study", "shows"), studies.items())
    return output.say(f"Their files are in {SHIPPED}\nNext: hil study binary --quick")
