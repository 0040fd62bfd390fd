"""Compare the allocation rules over the default year.

python -m pipelines.rule_sweep [KEY=VALUE ...]
"""

import sys

from seculex_batch.cli import main

RULES = "lexmaxmin,per_side,equal,pro_rata,max_total,alpha_fair,auction,forecast"

if __name__ == "__main__":
    sys.argv[1:1] = ["--multirun", f"allocation={RULES}"]
    main()
