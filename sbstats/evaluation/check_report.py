"""What `check` returns."""

import pandas as pd

from sbstats._facade import Facade
from sbstats.evaluation.check import report as check_layout
from sbstats.evaluation.check.wording import Findings
from sbstats.inference.gof.report import GoodnessOfFit
from sbstats.report import page
from sbstats.report.remedies import joined
from sbstats.results.network_results import NetworkResults


class CheckReport(Facade[Findings]):
    """A recommendation with its evidence, as `check` returns it. Print it to read it whole.

    Examples
    --------
    >>> import sbstats as sb
    >>> report = sb.check(sb.datasets.paper_design(n=40, rng=1).network)
    >>> report.fits[report.model].ranking(top=3).index.size
    3
    """

    def __init__(self, findings: Findings) -> None:
        self._inner = findings

    @property
    def model(self) -> str:
        """The recommended model's name in `fits`: ``"beta"``, ``"hurdle"`` or ``"ordinal"``."""
        return self._inner.model

    @property
    def recommendation(self) -> str:
        """The `reasons` and the `caveats` as one text."""
        return joined([*self.reasons, *self.caveats])

    @property
    def reasons(self) -> list[str]:
        """The verdict, followed by what speaks for it."""
        return list(self._inner.reasons)

    @property
    def caveats(self) -> list[str]:
        """What to bear in mind when reading the recommended model's ranking."""
        return list(self._inner.caveats)

    @property
    def skipped(self) -> list[str]:
        """A sentence for each model or check that the data did not allow."""
        return list(self._inner.evidence.skipped)

    @property
    def fits(self) -> dict[str, NetworkResults]:
        """The fits, by name: those in `criteria`, and the ordinal model if it is recommended."""
        return dict(self._inner.evidence.fits)

    @property
    def criteria(self) -> pd.DataFrame:
        """The table of `compare_models` for the models of signs."""
        return self._inner.evidence.criteria

    @property
    def gof(self) -> dict[str, GoodnessOfFit]:
        """The checks of fit, by the model's name."""
        return dict(self._inner.evidence.gof)

    @property
    def held_out_signs(self) -> pd.DataFrame | None:
        """The table of `cross_validate` for the models of signs; None if it could not run."""
        return self._inner.evidence.held_out_signs

    @property
    def held_out_ratings(self) -> pd.DataFrame | None:
        """The table of `cross_validate` for the ordinal model; None if it did not run."""
        return self._inner.evidence.held_out_ratings

    def as_text(self) -> str:
        """The tables, followed by the recommendation."""
        return check_layout.as_text(self._inner, str)

    def as_latex(self) -> str:
        """The same in LaTeX, for a document that loads booktabs."""
        return check_layout.as_latex(self._inner, str)

    def as_html(self) -> str:
        """One page that needs no other file, with the ranking and the figures too."""
        return check_layout.as_page(self._inner, str, "Which model suits the network?")

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return page.fragment(check_layout.sections(self._inner, str))
