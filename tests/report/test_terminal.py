import io

from rich.console import Console

from seculex_batch.report.outcome import Outcome
from seculex_batch.report.terminal import show
from seculex_batch.report.words import Remark, Table
from seculex_batch.store.location import Location


def shown(width, tables=(), remarks=()):
    console = Console(file=io.StringIO(), width=width)
    show(Outcome(Location("/run"), list(remarks), list(tables), [], optimal=True), console)
    return console.file.getvalue()


def test_a_narrow_terminal_breaks_no_word_and_no_number():
    header = ["allocation", *(f"Curtailment{n} (kWh)" for n in range(6))]
    row = ["lexmaxmin", *(f"{n},234,567" for n in range(6))]
    text = shown(50, tables=[Table("Wide", header, [row])])
    assert max(map(len, text.splitlines())) <= 50
    assert {*" ".join(header + row).split()} <= {*text.split()}
    assert text.count("lexmaxmin") == 3


def test_names_are_neither_markup_nor_escape_codes():
    assert "[red]line[/] \ufffd[2J" in shown(80, remarks=[Remark("bad", "[red]line[/] \x1b[2J")])
