import pytest

import structkf as skf
from structkf.workflow.journal import Journal

COLUMNS = {"events.csv": ("time", "force")}
WHOLE = "time,force\n1,a\n2,'=b\n3,c\n"


def written(folder):
    journal = Journal(folder, COLUMNS, "case")
    journal.commit({"step": 1}, {"events.csv": [(1, "a")]})
    journal.commit({"step": 2}, {"events.csv": [(2, "=b"), (3, "c")]})
    return folder / "events.csv"


@pytest.mark.parametrize("kept", range(len("time,force\n1,a\n"), len(WHOLE) + 1, 2))
def test_rows_that_a_kill_cut_off_at_any_byte_are_finished_once(tmp_path, kept):
    written(tmp_path).write_text(WHOLE[:kept], newline="")
    journal = Journal(tmp_path, COLUMNS, "case")
    assert journal.state == {"step": 2}
    journal.commit({"step": 3}, {"events.csv": [(4, "d")]})
    assert (tmp_path / "events.csv").read_text() == WHOLE + "4,d\n"


@pytest.mark.parametrize("text", ["", WHOLE + "5,mine\n"])
def test_a_table_that_was_edited_is_left_alone(tmp_path, text):
    written(tmp_path).write_text(text, newline="")
    with pytest.raises(skf.InputError, match="another program"):
        Journal(tmp_path, COLUMNS, "case")
    assert (tmp_path / "events.csv").read_text() == text
