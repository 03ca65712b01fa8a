"""`gridflock inspect`: how a data file is read."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

_MAX_SHOWN = 8
_AMOUNTS = {
    "total_kwh": ("Total", "{:,.3f} kWh"),
    "peak_kw": ("Peak", "{:,.3f} kW"),
    "mean_price": ("Mean price", "{:,.5f} per kWh"),
    "mean_celsius": ("Mean", "{:,.1f} °C"),
    "mean_w_m2": ("Mean", "{:,.1f} W/m²"),
}


def inspect(
    file: Annotated[Path, typer.Argument(help="A CSV, xlsx, Parquet, JSON or XML file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    column: Annotated[str | None, typer.Option(help="The column, home or register.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of times with no offset, like Europe/Berlin.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help='Like W, kWh, "kWh counter", EUR/MWh or ct/kWh.')
    ] = None,
    stamp: Annotated[
        str | None, typer.Option(help="Whether a time is its interval's start or end.")
    ] = None,
    dates: Annotated[str | None, typer.Option(help="The order in dates: dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
) -> None:
    """Show how a data file is read."""
    from gridflock.config.toml import validate
    from gridflock.readers.summary import summarise
    from gridflock.series.quantity import FileSource

    options = {"column": column, "timezone": timezone, "unit": unit, "stamp": stamp}
    options |= {"dates": dates, "decimal": decimal}
    summary = summarise(validate(FileSource, {"file": file.name, **options}, file))
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
    else:
        for label, text in _lines(summary):
            typer.echo(_printable(f"{label:<14}{text}"))
    for warning in summary["warnings"]:
        typer.echo(_printable(f"Warning: {warning}"), err=True)


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    step = summary["step_minutes"]
    gaps = [f"{gap['start']} to {gap['end']}" for gap in summary["gaps"]]
    stamps = {"instant": "moments of reading", "start": "interval starts", "end": "interval ends"}
    return [
        ("Column", summary["column"]),
        ("Unit", summary["unit"] + ", a running counter" * summary["counter"]),
        ("Times", f"{stamps[summary['stamp']]}, in {summary['timezone'] or 'their own offset'}"),
        ("Start", summary["start"]),
        ("End", summary["end"]),
        (
            "Intervals",
            f"{summary['intervals']:,}" + (f" of {step:g} min" if step else ", irregular"),
        ),
        *((name, form.format(summary[k])) for k, (name, form) in _AMOUNTS.items() if k in summary),
        ("Gaps", _short_list(gaps, "\n" + " " * 14)),
        ("Duplicates", _short_list(summary["duplicates"])),
        ("Other columns", _short_list(summary["other_columns"])),
    ]


def _short_list(items: list[str], separator: str = ", ") -> str:
    rest = [f"and {len(items) - _MAX_SHOWN:,} more"] * (len(items) > _MAX_SHOWN)
    return separator.join(items[:_MAX_SHOWN] + rest) or "none"


def _printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot send terminal escape codes."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
