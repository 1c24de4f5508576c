"""Prints an evaluation."""

from __future__ import annotations

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

COLUMNS = {
    **{"boundaries": "n", "coverage": "cover %", "mean_ms": "mean", "median_ms": "median", "rmse_ms": "RMSE"},
    **{"bias_ms": "bias", **{f"within_{limit}": f"<={limit}" for limit in (5, 10, 20, 50)}},
}


def print_evaluation(result: dict[str, Any]) -> None:
    title = f"{result['files']} files, {result['failed']} failed, match={result['match']}; errors in ms, shares in %"
    table = Table("", *COLUMNS.values(), title=title, box=box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns[1:]:
        column.justify = "right"
    intervals = result["bootstrap"]["intervals"]
    overall = {"phones": result["phones"]}
    for side, name in enumerate(("  2.5%", "  97.5%") if intervals else ()):
        overall[name] = {figure: interval[side] for figure, interval in intervals.items()}
    if result["words"]["boundaries"]:
        overall["words"] = result["words"]
    for section in (overall, result["by_class"], result["by_speaker"]):
        for name, figures in section.items():
            table.add_row(Text(name), *(f"{figures[key]:g}" if key in figures else "" for key in COLUMNS))
        table.add_section()
    console = Console(width=120, markup=False, highlight=False)
    console.print(table)
    if "frame_error_percent" in result["phones"]:
        console.print(f"Frame error rate: {result['phones']['frame_error_percent']}%")
    for reason in result["failures"].values():
        console.print(f"failed: {reason}", soft_wrap=True)
