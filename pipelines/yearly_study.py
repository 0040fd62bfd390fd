"""Run the default year on five seeds, print what each scheme costs, and draw a congested day.

    python -m pipelines.yearly_study [KEY=VALUE ...]

The drawing is the README's `docs/envelopes.png`.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from seculex_batch import run
from seculex_batch.report import plot_envelopes

FIGURE = Path(__file__).parents[1] / "docs" / "envelopes.png"
SEEDS = 5
_YARDSTICKS = ["paper_loss_eur", "optimum_loss_eur", "buyers_pay_eur", "uncongested_surplus_eur"]


def main(overrides: list[str], figure: Path = FIGURE, seeds: int = SEEDS) -> None:
    rows = []
    for seed in range(seeds):
        with TemporaryDirectory() as folder:
            results = run(*overrides, f"seed={seed}", f"output={folder}")
            summary = pd.read_csv(Path(folder, "summary.csv"), index_col="scheme")
            metrics = pd.read_csv(Path(folder, "metrics.csv")).iloc[0]
            if not seed:
                print(summary.round().to_string(), metrics.to_string(), sep="\n")
                plot_envelopes(results).savefig(figure, dpi=90)
        violations = {"seculex_violations": summary["violations"]["seculex"]}
        losses = summary["opportunity_loss_eur"].add_suffix("_loss_eur")
        rows.append({**losses, **metrics[_YARDSTICKS], **violations})
    print(pd.DataFrame(rows).rename_axis("seed").T.round().to_string())
    print(f"Figure: {figure}")


if __name__ == "__main__":
    main(sys.argv[1:])
