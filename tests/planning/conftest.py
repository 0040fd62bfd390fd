from tests.study.conftest import without_pages  # noqa: F401
