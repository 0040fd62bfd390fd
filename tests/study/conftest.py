import pytest


@pytest.fixture(scope="module")
def without_pages():
    """Skip each run's report.html, whose plots take most of a small run's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("seculex_batch.report.publish.run_page", lambda *_: "")
        yield
