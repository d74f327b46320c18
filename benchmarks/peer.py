"""fairpyx's iterated matching, on a market in JSON from stdin. It needs an older numpy, so it has its own Python."""

import json
import sys
import time

import fairpyx

if __name__ == "__main__":
    given = json.load(sys.stdin)
    started = time.perf_counter()
    bundles = fairpyx.divide(fairpyx.algorithms.iterated_maximum_matching, instance=fairpyx.Instance(**given))
    print(json.dumps({"seconds": time.perf_counter() - started, "bundles": bundles}))
