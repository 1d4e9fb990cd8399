"""What a run gives back."""

from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from raypso.driver.memory import Memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from raypso.arrays import Floats


class Result(OptimizeResult):
    """SciPy's result, whose fields are both keys and attributes, with a history and plots."""

    fun: Any
    """The best fitness; with several objectives, a row for each point of the front."""
    x: "Floats"
    """The best point; with several objectives, a row for each point of the front."""
    nit: int
    """The number of iterations after the first."""
    nfev: int
    """The number of evaluations."""
    success: bool
    """Whether the run ended with a finite, feasible result."""
    message: str
    """Why the run ended."""
    _memory: Memory

    @classmethod
    def _of(cls, fields: dict[str, Any], memory: Memory) -> "Result":
        result = cls(fields)
        object.__setattr__(result, "_memory", memory)  # not a field: those stay plain data
        return result

    @property
    def history(self) -> dict[str, Any]:
        """Arrays over the iterations, as in `open_run(db).history`, ready for a DataFrame.

        Beyond 100,000 iterations, only every second, fourth and so on is kept, and the last.
        """
        from raypso.report.recorded import history_of
        from raypso.report.unrecorded import Unrecorded

        return history_of(Unrecorded(self._memory, self))

    def plot(self, kind: str | None = None) -> "Figure":
        """The same as `raypso.plot(result, kind)`."""
        from raypso.api.figures import plot

        return plot(self, kind)

    def _repr_html_(self) -> str:
        from raypso.report.html import fragment
        from raypso.report.summary import result_sections

        return fragment(result_sections(self))
