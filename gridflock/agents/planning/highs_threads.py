"""HiGHS fixes a process's thread count at its first solve, and then refuses any other."""

import highspy


def run_highs(highs: highspy.Highs) -> None:
    """Solve on one thread, unless another library has already fixed this process's count."""
    for threads in (1, 0):
        highs.setOptionValue("threads", threads)
        if highs.run() != highspy.HighsStatus.kError:
            return
