import math

import pytest

from benchmarks.papers.__main__ import main
from benchmarks.papers.table import Table, beside


def test_the_command_prints_the_papers_figures_beside_ours(capsys):
    main(["niu", "--quick"])
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| KF-UI"))
    paper, ours = map(float, row.split("|")[2:4])
    assert paper == 0.121206
    assert ours == pytest.approx(paper, rel=0.2)


def test_an_unknown_paper_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["nui"])
    assert "liu, niu" in capsys.readouterr().err


def test_a_table_is_markdown_with_gaps_where_a_row_has_no_cell():
    rows = {"a": beside(["E"], [1636.2], [8.5e6]), "b": {"E, ours": math.inf, "flat": True}}
    assert str(Table("Errors.", "case", rows)).splitlines() == [
        "Errors.",
        "",
        "| case | E, paper | E, ours  | flat |",
        "| ---- | -------- | -------- | ---- |",
        "| a    | 1636     | 8.5e6    |      |",
        "| b    |          | diverges | yes  |",
    ]
