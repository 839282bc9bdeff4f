import pytest

import lrfhss_core as lr


@pytest.mark.parametrize(
    ("text", "doubt"), [("0,10,21", "may be an index"), ("My data\n0 1\n15 6\n18 31", "may be hop numbers")]
)
def test_numbering_that_nothing_gives_away_gets_a_warning(tmp_path, text, doubt):
    (tmp_path / "mine.txt").write_text(text)
    with pytest.warns(UserWarning, match=doubt):
        assert lr.read_family(tmp_path / "mine.txt", unit="position").hops[0, 0] == 0
