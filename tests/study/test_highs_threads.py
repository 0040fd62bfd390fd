"""HiGHS beside the user's own use of highspy."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

from seculex_batch import Status, run
from seculex_batch.errors import RunError

pytestmark = pytest.mark.usefixtures("without_pages")


def users_solve(threads):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", threads)
    model.addVar(2.0, 3.0)
    model.changeColCost(0, 1.0)
    return model.run(), model.getObjectiveValue()


@pytest.mark.parametrize("users_first", [True, False])
def test_neither_solve_breaks_the_other(users_first, tmp_path):
    def session():
        try:
            before = [users_solve(2)] if users_first else []
            results = run("study=paper", "solver=highs", f"output={tmp_path}")
            return results, [*before, users_solve(2)]
        finally:
            highspy.Highs.resetGlobalScheduler(True)

    with ThreadPoolExecutor(1) as fresh:  # a thread on which HiGHS has not run
        results, theirs = fresh.submit(session).result()
    assert results.status.to_numpy().tolist() == [Status.OPTIMAL]
    assert results.lower.to_numpy()[0].tolist() == pytest.approx([0, -21, -25, -14])
    assert set(theirs) == {(highspy.HighsStatus.kOk, 2.0)}


def test_a_highs_that_refuses_to_run_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda model: highspy.HighsStatus.kError)
    with pytest.raises(RunError, match="refuses to run"):
        run("study=paper", "solver=highs", f"output={tmp_path}")


def test_the_answer_of_a_solve_that_ends_in_an_error_is_not_taken(tmp_path, monkeypatch):
    solve = highspy.Highs.run

    def failing(model):
        status = solve(model)
        return highspy.HighsStatus.kError if model.getNumCol() else status

    monkeypatch.setattr(highspy.Highs, "run", failing)
    results = run("study=paper", "solver=highs", f"output={tmp_path}")
    assert results.status.to_numpy().tolist() == [Status.NOT_CONVERGED]
