"""Terminal output in which names from files stay plain text."""

from rich import box
from rich.console import Console
from rich.table import Column, Table


def make_console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=False)
    if not console.is_terminal:
        console.width = 200  # a pipe has no width, and wrapped lines defeat grep
    return console


def make_table(*headings: str) -> Table:
    columns = (Column(heading, overflow="fold") for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
