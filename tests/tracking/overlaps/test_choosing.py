import pytest

from chunkworm.tracking.overlaps.matching import _choose, _Match


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ({"ax": 1, "ay": 2}, {"ax"}),
        ({"ax": 1, "ay": 1.2}, set()),
        ({"ax": 1, "ay": 1.2, "by": 2, "bx": 4}, {"ax", "by"}),  # exchanging both would cost 5.2 for 3
        ({"ax": 1, "bx": 1.2, "by": 2, "ay": 4}, {"ax", "by"}),
        ({"ax": 1, "ay": 1.2, "by": 2, "bx": 2.1}, {"by"}),
        ({"ax": 1, "ay": 1.2, "by": 2}, {"by"}),
    ],
)
def test_a_worm_keeps_its_identity_only_if_any_other_reading_is_clearly_worse(costs, expected):
    tracklets = {name: [name] for name in "abxy"}
    matches = [_Match(cost, tracklets[pair[0]], tracklets[pair[1]], pair) for pair, cost in costs.items()]
    assert {match.path for match in _choose(matches)} == expected
