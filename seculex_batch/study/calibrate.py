"""The work that needs the whole horizon, and so comes before the blocks."""

from seculex_batch.study.plan import Study


def calibrate(study: Study) -> Study:
    """The study with that work done. The same study always gives the same result."""
    return study
