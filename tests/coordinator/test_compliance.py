from gridflock.coordinator.compliance import ComplianceMonitor
from gridflock.protocol.messages import Range


def counted_kw(meters_kw):
    """The power counted for a home whose best is 1 kW and reference 3 kW, given its readings."""
    compliance, counted = ComplianceMonitor(), []
    for step, metered in enumerate([None, *meters_kw]):
        ranges = {"a": Range(at=step, low=-5, best=1, high=5, metered=metered)}
        compliance.check_meters(step - 1, ranges)
        fixed_kw = compliance.noncompliant_kw(ranges)
        compliance.record_step(step, ranges, 2.0, fixed_kw)
        counted.append(fixed_kw.get("a"))
    return counted[1:]


def test_the_third_miss_in_a_row_counts_a_home_at_its_meter():
    assert counted_kw([7, 7, 7, 6]) == [None, None, 7, 6]


def test_a_home_that_only_ignores_the_shift_is_counted_at_its_best():
    assert counted_kw([1.2, 1.2, 1.2]) == [None, None, 1]


def test_a_step_that_is_followed_forgives_the_misses_before_it():
    assert counted_kw([7, 7, 3.4, 7, 7]) == [None] * 5


def test_a_home_without_a_meter_is_trusted():
    assert counted_kw([None] * 5) == [None] * 5


def test_after_twelve_steps_a_home_is_tried_again_and_one_miss_is_enough():
    assert counted_kw([7] * 16)[2:] == [7] * 12 + [None, 7]
