import re
from pathlib import Path

from published import PAGE, mismatch


def test_a_figure_may_differ_only_by_rounding_and_the_error_given():
    page = "| 3m credit | +7.5 (-5 to 9.80) | 6m |"
    assert not mismatch("| 3m credit |", [7.54, -5.4, 9.804], 0, page)
    assert not mismatch("| 3m credit |", [7.7, -5, 9.8], 0.2, page)
    for measured in ([7.6, -5, 9.8], [7.5, 5, 9.8], [7.5, -5, 9.81], [float("nan")]):
        assert mismatch("| 3m credit |", measured, 0, page)
    assert mismatch("| 6m credit |", [7.5], 0, page)


def test_the_slow_tests_find_their_claims_on_the_page():
    source = Path(__file__).with_name("test_full_size.py").read_text("utf-8")
    anchors = re.findall(r'claim\(\s*"([^"]+)"', source)
    assert len(anchors) > 15
    assert [anchor for anchor in anchors if PAGE.count(anchor) != 1] == []
