"""Run the default year, print what each scheme costs, and draw its most congested day.

    python -m pipelines.yearly_study [KEY=VALUE ...]

The drawing is the README's `docs/envelopes.png`.
"""

import sys
from pathlib import Path

from seculex_batch import run
from seculex_batch.report import plot_envelopes

FIGURE = Path(__file__).parents[1] / "docs" / "envelopes.png"


def main(overrides: list[str], figure: Path = FIGURE) -> None:
    results = run(*overrides)
    energy = results[["curtailment", "shedding"]].sum(["time", "customer"])
    print((energy * results.attrs["step_minutes"] / 60).to_dataframe().round().add_suffix("_kwh"))
    plot_envelopes(results).savefig(figure, dpi=90)
    print(f"Figure: {figure}")


if __name__ == "__main__":
    main(sys.argv[1:])
