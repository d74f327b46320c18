"""A live HiGHS model that maximises, and that stops when it is told to."""

import math
import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nashmarket.arrays import Floats, Ints

_BRIEF = 20_000  # with fewer coefficients a linear program ends before anyone would want to stop it
_PULSE = 0.2  # seconds between signs of life


class Highs:
    """Variables and rows can be added and changed between solves, each of which starts from the last basis."""

    def __init__(self) -> None:
        import highspy  # loaded on first use, to keep `import nashmarket` quick

        self.highs, self._status = highspy.Highs(), highspy.HighsModelStatus
        self.set(output_flag=False, small_matrix_value=1e-12)
        self.set(simplex_dual_edge_weight_strategy=1)  # Devex, which is cheap to restart
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.values = self.row_duals = np.zeros(0)
        self._warm = False

    def set(self, **options: object) -> None:
        """Set options by HiGHS's names."""
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def set_tolerance(self, tolerance: float) -> None:
        """Set the primal and dual feasibility tolerances, within what HiGHS accepts."""
        self.set(**{f"{side}_feasibility_tolerance": max(tolerance, 1e-10) for side in ("primal", "dual")})

    def add_variables(
        self,
        count: int,
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        entries: sparse.csc_array | None = None,
    ) -> Ints:
        """Add variables, with their `entries` in existing rows, and return their indices."""
        first = self.highs.getNumCol()
        entries = sparse.csc_array((1, count)) if entries is None else entries
        self.highs.addCols(count, *_floats(count, cost, low, high), *_packed(entries))
        return np.arange(first, first + count, dtype=np.int32)

    def add_rows(self, entries: sparse.csr_array, high: Floats, low: ArrayLike = -math.inf) -> Ints:
        """Add the rows `low <= entries @ variables <= high`, and return their indices."""
        first = self.highs.getNumRow()
        self.highs.addRows(len(high), *_floats(len(high), low, high), *_packed(entries))
        return np.arange(first, first + len(high), dtype=np.int32)

    def bound(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """Change the bounds of some variables."""
        self.highs.changeColsBounds(len(variables), variables, *_floats(len(variables), low, high))

    def bound_rows(self, rows: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """Change the ends of some rows."""
        for row, *ends in zip(rows.tolist(), *_floats(len(rows), low, high), strict=True):
            self.highs.changeRowBounds(row, *ends)

    def reward(self, variables: Ints, cost: ArrayLike) -> None:
        """Change the objective coefficients of some variables."""
        self.highs.changeColsCost(len(variables), variables, *_floats(len(variables), cost))

    def solve(self, seconds: float = math.inf) -> bool:
        """Reoptimise a linear program, and say whether an optimum was reached."""
        for _ in self.solving(seconds):
            pass
        return self.solved

    def estimate(self, tolerance: float, seconds: float) -> bool:
        """Solve a large linear program roughly, by HiGHS's first-order method. Say whether that gave a point."""
        self.set(solver="pdlp", kkt_tolerance=tolerance, time_limit=self.highs.getRunTime() + max(seconds, 0.0))
        for _ in self.running(stoppable=False):
            pass
        self.set(kkt_tolerance=1e-7)  # the default, at which the other tolerances count again
        solution, self._warm = self.highs.getSolution(), False
        if found := solution.value_valid and solution.dual_valid and not self.timed_out:
            self.values, self.row_duals = np.array(solution.col_value), np.array(solution.row_dual)
        return bool(found)

    def solving(self, seconds: float = math.inf) -> Iterator[None]:
        """`solve`, yielding now and then while it takes long."""
        # Without a basis, an interior-point start is several times faster on all but small programs.
        cold = not self._warm and self.highs.getNumRow() > 1000
        # HiGHS counts its time limit over all runs of a model.
        self.set(solver="ipm" if cold else "simplex", time_limit=self.highs.getRunTime() + max(seconds, 0.0))
        yield from self.running(self.highs.getNumNz() < _BRIEF)
        if not (self.solved or self.timed_out):
            self.set(solver="simplex")
            self.highs.clearSolver()  # a basis can go bad numerically; a fresh start usually cures it
            yield from self.running(self.highs.getNumNz() < _BRIEF)
        if self.solved:
            solution, self._warm = self.highs.getSolution(), True
            self.values, self.row_duals = np.array(solution.col_value), np.array(solution.row_dual)

    def running(self, brief: bool = False, stoppable: bool = True) -> Iterator[None]:
        """One run. Python sees Ctrl-C only between its own steps, so a long run gets a thread, and this one waits.

        A run that is not `stoppable` is left to end by itself, and the model must not be used again.
        """
        if brief:
            self.highs.run()
            return
        stop, done = threading.Event(), threading.Event()
        hooks = self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt, self.highs.cbMipInterrupt

        def poll(event: object) -> None:
            event.data_in.user_interrupt = stop.is_set()  # type: ignore[attr-defined]

        def run() -> None:
            try:
                self.highs.run()
            finally:
                done.set()

        for hook in hooks:
            hook.subscribe(poll)
        worker = threading.Thread(target=run, daemon=not stoppable)
        worker.start()
        try:
            while not done.wait(_PULSE):
                yield
        finally:
            stop.set()
            if stoppable or done.is_set():
                worker.join()
                for hook in hooks:
                    hook.unsubscribe(poll)

    @property
    def solved(self) -> bool:
        """Whether the last run reached an optimum."""
        return self.highs.getModelStatus() in (self._status.kOptimal, self._status.kModelEmpty)

    @property
    def timed_out(self) -> bool:
        """Whether the last run used up its time."""
        return bool(self.highs.getModelStatus() == self._status.kTimeLimit)

    @property
    def infeasible(self) -> bool:
        """Whether the last run proved that the rows cannot all hold."""
        return self.highs.getModelStatus() in (self._status.kInfeasible, self._status.kUnboundedOrInfeasible)


def _floats(count: int, *parts: ArrayLike) -> list[Floats]:
    return [np.broadcast_to(part, count).astype(float) for part in parts]


def _packed(matrix: sparse.sparray) -> tuple[int, Ints, Ints, Floats]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(float)
