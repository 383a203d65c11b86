"""Terminal output in which names from files stay plain text."""

from rich import box
from rich.console import Console
from rich.table import Column, Table


def make_console(*, stderr: bool = False) -> Console:
    """A console that reads no markup or emoji codes in what it prints."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=False)
    if not console.is_terminal:
        console.width = 200  # a pipe has no width, and wrapped lines defeat grep
    return console


def make_table(*headings: str) -> Table:
    """A table whose long cells fold, so that nothing is cut off."""
    columns = (Column(heading, overflow="fold") for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
